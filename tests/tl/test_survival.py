import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip, shared, snapshot
from lifelines import CoxPHFitter
from scipy.optimize import minimize_scalar
from scipy.stats import CensoredData, logrank

import cnblocks as cnb
from cnblocks._model.survival.cox import Outcome
from cnblocks._model.survival.log_rank import log_rank

pytestmark = pytest.mark.usefixtures("remembered")
OUTCOME = {"duration": "days", "event": "died", "n_repeats": 1}


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"main": rng.choice(["a", "b"], 300, p=[0.6, 0.4]), "age": rng.normal(50, 10, 300)})
    obs["second"] = rng.choice(["x", "y"], 300, p=[0.6, 0.4])
    risk = (obs["main"] == "b") * (0.7 + 1.5 * (obs["second"] == "y")) + 0.04 * obs["age"]
    obs["days"], obs["died"] = rng.exponential(np.exp(-risk)), rng.random(300) < 0.8
    return ad.AnnData(obs=obs.set_axis(obs.index.astype(str)))


def test_without_shrinkage_it_is_the_plain_cox_model(cohort):
    options = {"groupby": ["main", "second"], "covariates": "age", "interactions": [("main", "second")]}
    cnb.tl.survival(cohort, shrink=False, **options, **OUTCOME)
    plain = CoxPHFitter().fit(cohort.obs, "days", "died", formula="age + main * second")
    result = cohort.uns["survival"]
    expected = plain.summary[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]]
    np.testing.assert_allclose(
        result["hazard_ratios"][["hazard_ratio", "lower", "upper", "p_value"]], expected, rtol=1e-4
    )
    assert list(result["hazard_ratios"]["level"]) == ["", "b", "y", "b:y"]
    assert result["concordance"].loc["full", "in_sample"] == pytest.approx(plain.concordance_index_)
    assert (result["concordance"].loc["full"] > result["concordance"].loc["covariates"] + 0.05).all()
    samples = [CensoredData.right_censored(rows["days"], ~rows["died"]) for _, rows in cohort.obs.groupby("main")]
    assert result["log_rank"].loc["main", "statistic"] == pytest.approx(logrank(*samples).statistic ** 2)


def test_shrinkage_is_a_standard_normal_prior(cohort):
    cohort = cohort[:25].copy()
    cnb.tl.survival(cohort, groupby="main", **OUTCOME)
    term, obs = cohort.uns["survival"]["hazard_ratios"].iloc[0], cohort.obs.sort_values("days", ascending=False)
    x = (obs["main"] == term["level"]).to_numpy()

    def loss(beta):
        return beta**2 / 2 - (beta * x - np.log(np.cumsum(np.exp(beta * x))))[obs["died"]].sum()

    assert np.log(term["hazard_ratio"]) == pytest.approx(minimize_scalar(loss).x, abs=1e-3)


def test_cross_validation_does_not_reward_noise(cohort):
    cohort.obs["noise"] = np.random.default_rng(1).integers(30, size=300)
    cnb.tl.survival(cohort, groupby="noise", **OUTCOME)
    in_sample, cross_validated = cohort.uns["survival"]["concordance"].loc["full"]
    assert in_sample > 0.57 > cross_validated


@pytest.mark.parametrize("shrink", [True, False])
def test_tiny_eventless_and_identical_clusters_are_handled_and_reported(cohort, shrink, tmp_path):
    cohort.obs.loc[cohort.obs_names[:22], "main"] = ["lone", "single"] + ["immortal"] * 20
    cohort.obs["died"] &= cohort.obs["main"] != "immortal"
    cohort.obs["twin"] = cohort.obs["main"]
    cohort.obs.loc["299", "days"] = np.nan
    cnb.tl.survival(cohort, groupby=["main", "twin"], shrink=shrink, **OUTCOME)
    result = round_trip(cohort, tmp_path, "h5ad").uns["survival"]
    immortal = result["hazard_ratios"].query("level == 'immortal'")
    assert set(result["pooled"]["level"]) == {"lone", "single"}
    assert result["n_samples"] == 299
    assert immortal["penalised"].all()
    assert immortal["hazard_ratio"].between(0.02, 1).all()
    assert np.isfinite(result["hazard_ratios"][["lower", "upper"]]).all().all()


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [("died", 2, "1 or True"), ("died", "dead", "text"), ("died", 0, "fewer than two"), ("days", -1, "negative")],
)
def test_bad_outcomes_are_named(cohort, column, values, message):
    cohort.obs[column] = values
    before = snapshot(cohort)
    with pytest.raises(ValueError, match=message):
        cnb.tl.survival(cohort, groupby="main", **OUTCOME)
    assert snapshot(cohort) == before


def test_the_missing_extra_is_named(cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, "lifelines", None)
    with pytest.raises(ImportError, match="`survival` extra"):
        cnb.tl.survival(cohort, groupby="main", **OUTCOME)


@pytest.mark.slow
def test_lgg_shows_the_papers_biology_and_concordance():
    adata = cnb.io.read(
        shared("data/tcga/LGG_segments.tsv.gz"), genome="hg19", obs=shared("data/tcga/LGG_clinical.tsv")
    )
    cnb.pp.filter_bins(adata)
    cnb.tl.two_stage(adata, n_cell_clusters=10)
    profiles = cnb.get.profiles(adata)

    def level(query):
        return profiles.query(query).groupby("group", observed=True)["state"].median()

    ploidy = level("start > 0")
    assert ((level("chrom == '1' and end < 120e6") < ploidy) & (level("chrom == '19' and start > 30e6") < ploidy)).any()
    assert ((level("chrom == '7'") > ploidy) & (level("chrom == '10'") < ploidy)).any()
    assert (ploidy == 4).sum() >= 2
    adata.obs["age"] = pd.cut(adata.obs["age_years"], [0, 40, 60, 200], right=False)
    cnb.tl.survival(
        adata, duration="survival_days", event="died", groupby=["cnsbm", "cnsbm_residual"], covariates="age"
    )
    # One fit varies by 0.01 with the seed and the libraries' rounding. The benchmark gives the mean of five.
    concordance = adata.uns["survival"]["concordance"]
    assert (concordance.loc["full"] >= [0.83, 0.80]).all()
    assert (concordance.loc["full"] > concordance.loc["covariates"] + 0.05).all()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [object, "category"])
def test_numbers_that_arrive_as_text_are_one_term(cohort, dtype):
    options = {"groupby": "main", "covariates": "age", **OUTCOME}
    cohort.obs["age"] = cohort.obs["age"].round().where(np.arange(300) >= 3)
    expected = cnb.tl.survival(cohort, copy=True, **options).uns["survival"]["hazard_ratios"]
    texts = cohort.obs["age"].map("{:.0f}".format)
    cohort.obs["age"] = texts.replace("nan", "[Not Available]").astype(dtype)
    with pytest.warns(UserWarning, match=r"'\[Not Available\]', which is taken as missing"):
        cnb.tl.survival(cohort, **options)
    pd.testing.assert_frame_equal(cohort.uns["survival"]["hazard_ratios"], expected)
    cohort.obs["age"] = texts.replace("nan", ">89").astype(dtype)
    with pytest.raises(ValueError, match="'>89'"):
        cnb.tl.survival(cohort, **options)


def test_numbered_stages_and_clusters_stay_categories(cohort):
    cohort.obs["stage"] = np.resize(["1", "2", "3b"], 300)
    cohort.obs["cluster"] = (np.arange(300) // 25).astype(str)
    cnb.tl.survival(cohort, groupby="main", covariates=["stage", "cluster"], n_folds=2, **OUTCOME)
    terms = cohort.uns["survival"]["hazard_ratios"]["variable"]
    assert terms.value_counts().to_dict() == {"cluster": 11, "stage": 2, "main": 1}


@pytest.mark.parametrize(("event", "censored"), [("Dead", "Alive"), ("yes", "no"), (2, 1)])
def test_outcomes_in_words(cohort, tmp_path, event, censored):
    expected = cnb.tl.survival(cohort, groupby="main", copy=True, **OUTCOME)
    cohort.obs["died"] = np.where(cohort.obs["died"], event, censored)
    for wrong in (None, "other"):
        with pytest.raises(ValueError, match=rf"'{event}'.*`event_value`"):
            cnb.tl.survival(cohort, groupby="main", event_value=wrong, **OUTCOME)
    cnb.tl.survival(cohort, groupby="main", event_value=str(event).upper(), **OUTCOME)
    pd.testing.assert_frame_equal(*(each.uns["survival"]["hazard_ratios"] for each in (cohort, expected)))
    curves = (
        cnb.pl.kaplan_meier(each, show=False).lines[0] for each in (round_trip(cohort, tmp_path, "h5ad"), expected)
    )
    np.testing.assert_array_equal(*(curve.get_ydata() for curve in curves))


@pytest.mark.parametrize("seed", range(5))
def test_the_plots_log_rank_test_equals_lifelines(seed):
    from lifelines.statistics import multivariate_logrank_test

    rng = np.random.default_rng(seed)
    group = np.arange(60) % (2 + seed)
    outcome = Outcome(rng.integers(1, 8, 60) + group % 2, rng.random(60) < 0.6)
    expected = multivariate_logrank_test(outcome.duration, group, outcome.event).p_value
    assert log_rank([outcome.take(group == each) for each in range(2 + seed)]).p_value == pytest.approx(expected)
    assert np.isnan(log_rank([Outcome(np.ones(3), np.zeros(3, dtype=bool))] * 2).p_value)
