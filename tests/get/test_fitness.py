"""Selection coefficients from cells in a series of samples."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import cnblocks as cnb

DAYS = np.array([0, 5, 20, 30])


def series(slopes, days=DAYS, **obs):
    """2,000 cells on each day, in the shares that these slopes give."""
    grown = np.exp(np.outer(days, list(slopes.values())))
    sizes = np.rint(2000 * grown / grown.sum(axis=1, keepdims=True)).astype(int)
    cells = pd.MultiIndex.from_product([days, slopes], names=["day", "clone"]).repeat(sizes.ravel())
    return cells.to_frame(index=False).assign(**obs)


def cohort(*parts):
    return ad.AnnData(obs=pd.concat(parts, ignore_index=True).rename(index=str))


def test_each_arm_gets_its_own_coefficients_against_one_reference():
    adata = cohort(series({"A": 0, "B": 0.1, "C": -0.05}, arm="drug"), series({"A": 0.02, "B": 0, "C": 0}, arm="none"))
    table = cnb.get.fitness(adata, by="day", split="arm", reference="A")
    assert list(table["split"]) == ["drug"] * 3 + ["none"] * 3
    assert list(table["selection"]) == pytest.approx([0, 0.1, -0.05, 0, -0.02, -0.02], abs=0.002)
    others = table[table["clone"] != "A"]
    assert ((others["lower"] < others["selection"]) & (others["selection"] < others["upper"])).all()
    assert table["lower"][1] > 0
    assert set(cnb.get.fitness(adata, by="day", split="arm")["reference"]) == {"B"}


@pytest.mark.parametrize("form", ["text", "dates", "names"])
def test_times_may_be_numbers_as_text_or_dates_or_given(form):
    adata, options = cohort(series({"A": 0, "B": 0.1})), {}
    if form == "dates":
        adata.obs["day"] = pd.Timestamp("2024-01-20") + pd.to_timedelta(adata.obs["day"], "D")
    else:
        adata.obs["day"] = ("X" if form == "names" else "") + adata.obs["day"].astype(str)
        options = {"times": {f"X{day}": day for day in DAYS}} if form == "names" else {}
    assert cnb.get.fitness(adata, by="day", reference="A", **options)["selection"][1] == pytest.approx(0.1, abs=0.002)


def test_names_and_a_single_time_are_refused():
    adata = cohort(series({"A": 0, "B": 0.1}))
    adata.obs["passage"] = pd.Categorical("X" + adata.obs["day"].astype(str), ordered=True)
    with pytest.raises(ValueError, match=r"are not numbers: 'X0'.*times=\{'X0'"):
        cnb.get.fitness(adata, by="passage")
    with pytest.raises(ValueError, match="have no number in `times`"):
        cnb.get.fitness(adata, by="passage", times={"X0": 0})
    with pytest.raises(ValueError, match="same time"):
        cnb.get.fitness(adata, by="day", mask_obs=adata.obs["day"] == 5)


def test_a_clone_or_an_arm_that_is_seen_once_gets_no_figure():
    adata = cohort(
        series({"A": 0, "B": 0.1}, arm="long"),
        series({"C": 0}, [30], arm="long"),
        series({"A": 0, "B": 0}, [0], arm="short"),
    )
    with (
        pytest.warns(UserWarning, match="only one time in 'long'.*'C'"),
        pytest.warns(UserWarning, match="'short' are all of one time"),
    ):
        table = cnb.get.fitness(adata, by="day", split="arm", reference="A")
    assert list(table["selection"]) == pytest.approx([0, 0.1, np.nan, np.nan, np.nan], abs=0.002, nan_ok=True)
    assert list(table["n_times"]) == [4, 4, 1, 1, 1]


def test_two_times_give_an_interval_only_if_the_population_size_is_known():
    adata = cohort(series({"A": 0, "B": 0.1}, [0, 10]))
    with pytest.warns(UserWarning, match="cannot tell selection from drift"):
        row = cnb.get.fitness(adata, by="day", reference="A").iloc[1]
    assert list(row[["selection", "lower", "upper"]]) == pytest.approx([0.1, np.nan, np.nan], abs=0.002, nan_ok=True)
    small, large = (
        cnb.get.fitness(adata, by="day", reference="A", population_size=n)["lower"][1] for n in (100, 10**6)
    )
    assert small < 0 < large
