"""Results that earlier releases stored."""

import io

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
TABLES = ("blocks", "differences", "events", "profiles", "residual_clusters", "segments")


@pytest.fixture(params=["h5ad", "zarr"])
def old(request, format_1):
    return cnb.io.read(format_1 / f"result.{request.param}")


def test_format_1_gives_the_tables_that_it_gave(old, format_1):
    for name in TABLES:
        then, now = pd.read_csv(format_1 / f"{name}.csv"), getattr(cnb.get, name)(old)
        if name == "blocks":
            then = then.drop(columns=["lower", "upper"])  # they were too narrow; test_design_effect.py has today's
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(now.to_csv(index=False)))[then.columns], then)


def test_format_1_can_be_drawn_exported_and_built_on(old, tmp_path):
    for name in ("decomposition", "hazard_ratios", "kaplan_meier"):
        assert getattr(cnb.pl, name)(old, show=False) is not None
    cnb.io.write_tables(old, tmp_path)
    assert (tmp_path / "clone.nwk").read_text() == "(0:0.22959,(1:0.155061,2:0.155061):0.0745293);\n"
    new = ad.AnnData(old.X.copy(), var=old.var[["chr", "start", "end"]])
    cnb.tl.ingest(new, old)
    cnb.tl.decompose(new)
    assert list(new.obs["clone"]) == list(old.obs["clone"])
    assert list(new.obs["clone_sub"]) == [f"{name}_0" for name in old.obs["clone"]]
    assert (new.obs["clone_probability"].min() > 0.9, set(new.obs["clone_scale"])) == (True, {1})
    np.testing.assert_array_equal(new.layers["cnsbm_residual"], old.layers["cnsbm_residual"])
    cnb.tl.rename_clones(old, {"0": "A"})
    assert round_trip(old, tmp_path, "h5ad").uns["clone"]["newick"].startswith("(A:")


def test_a_plain_renaming_of_format_1_is_followed(old, tmp_path):
    old.rename_categories("clone", list("210"))
    cnb.io.write_tables(old, tmp_path)
    assert (tmp_path / "clone.nwk").read_text() == "(2:0.22959,(1:0.155061,0:0.155061):0.0745293);\n"
    with pytest.raises(ValueError, match=r"`obs\['clone'\]` were changed"):
        cnb.pl.hazard_ratios(old)
