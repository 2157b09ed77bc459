import numpy as np
import pytest
from helpers import as_anndata

import cnblocks as cnb


@pytest.fixture
def gappy():
    states = np.full((10, 5), 2.0)
    states[:2, 0], states[:3, 1] = np.nan, -1
    return as_anndata(states)


def test_bins_at_the_limit_stay(gappy):
    assert cnb.pp.filter_bins(gappy) is None
    assert list(gappy.var_names) == ["bin0", "bin2", "bin3", "bin4"]


def test_cells_are_filtered_in_a_copy(gappy):
    assert list(cnb.pp.filter_cells(gappy, copy=True).obs_names) == [f"cell{i}" for i in range(2, 10)]
    assert gappy.n_obs == 10


def test_filtering_everything_is_refused(gappy):
    gappy.X[:, 4] = np.nan
    with pytest.raises(ValueError, match="No cells would be left"):
        cnb.pp.filter_cells(gappy, max_missing=0.1)
    assert gappy.n_obs == 10


def test_a_loss_in_a_residual_layer_is_no_gap(analysed):
    analysed.layers["cnsbm_residual"][:, 0] = -1
    assert cnb.pp.filter_bins(analysed, layer="cnsbm_residual", copy=True).var_names[0] == analysed.var_names[0]
