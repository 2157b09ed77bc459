import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import cnblocks as cnb


@pytest.fixture
def sampled(analysed):
    analysed.obs["day"] = np.resize([30, 2, 10, 2], 200)
    analysed.obs["arm"] = pd.Categorical(
        np.where(analysed.obs["day"] == 2, "none", np.resize(["none", "drug", None], 200))
    )
    return analysed


def test_shares_and_intervals_are_those_of_each_sample(sampled):
    table = cnb.get.prevalence(sampled, by="day", split="arm", level=0.9, mask_obs=np.arange(200) < 60)
    assert list(table.query("group == '0'")["sample"]) == ["10", "30", "2", "10", "30"]
    assert (table["n_cells"] == 0).any()
    for row in table.itertuples():
        cells = sampled.obs[:60].query(f"day == {row.sample} and arm == @row.split")
        test = binomtest(int((cells["clone"] == row.group).sum()), len(cells))
        assert (row.share, row.lower, row.upper) == pytest.approx((test.statistic, *test.proportion_ci(0.9)))


def test_bars_stack_the_shares(sampled):
    table, ax = cnb.get.prevalence(sampled, by="arm"), cnb.pl.prevalence(sampled, by="arm", show=False)
    for bars in ax.containers:
        assert [bar.get_height() for bar in bars] == pytest.approx(
            list(table["share"][table["group"] == bars.get_label()])
        )
    assert min(bar.get_y() for bar in ax.patches) == pytest.approx(0)


def test_a_muller_plot_shows_each_share_with_clones_inside_their_ancestors(sampled):
    cnb.tl.phylogeny(sampled, groupby="true_clone")
    options = {"by": "day", "groupby": "true_clone"}
    table, ax = cnb.get.prevalence(sampled, **options), cnb.pl.prevalence(sampled, show=False, **options)
    assert np.diff(ax.get_xticks())[1] / np.diff(ax.get_xticks())[0] == pytest.approx(20 / 8)
    for x, (_, shares) in zip(ax.get_xticks(), table.groupby("sample", observed=True), strict=True):
        points = np.column_stack([np.full(1000, x - 1e-6), (np.arange(1000) + 0.5) / 1000])
        seen = np.full(1000, "", dtype=object)
        for band in ax.collections[:-1]:
            seen[band.get_paths()[0].contains_points(points)] = band.get_label()
        assert [np.mean(seen == name) for name in shares["group"]] == pytest.approx(list(shares["share"]), abs=0.004)
        assert seen[0] == seen[-1] == "clone0"
    with pytest.raises(KeyError, match=r"Run `cnblocks\.tl\.phylogeny`"):
        cnb.pl.prevalence(sampled, by="day", kind="muller")
