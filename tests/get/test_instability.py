"""Private events, their rates and the cells' metrics, on cells whose events are known."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client
from helpers import page_text

import cnblocks as cnb
from cnblocks._genome.assemblies import chromosome_lengths

pytestmark = pytest.mark.usefixtures("remembered")
MB = 10**6


def diploid(n_cells):
    """Cells of one group on the autosomes of hg19, in bins of 1 Mb. The centromere of 8 is at 45.6 Mb."""
    lengths = list(chromosome_lengths("hg19").items())[:22]
    var = pd.DataFrame(
        [(c, s + 1, s + MB) for c, n in lengths for s in range(0, n - MB, MB)], columns=["chr", "start", "end"]
    )
    obs = pd.DataFrame({"group": "all"}, [f"c{number}" for number in range(n_cells)])
    return ad.AnnData(np.full((n_cells, len(var)), 2), obs, var.rename(index=str), uns={"genome": "hg19"})


def bins(adata, chrom, first=0, stop=999):
    return np.flatnonzero((adata.var["chr"] == str(chrom)) & adata.var["start"].between(first * MB, stop * MB))


def found(adata, *columns, **options):
    table = cnb.get.private_events(adata, **{"groupby": "group"} | options)
    return list(table[list(columns or ["region", "kind", "change"])].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("calls", "expected"),
    [
        ([(0, 999, 3)], [("8", "chromosome", 1)]),
        ([(0, 999, 0)], [("8", "chromosome", -2)]),
        ([(46, 999, 1)], [("8q", "arm", -1)]),
        ([(0, 46, 1), (46, 999, 3)], [("8p", "arm", -1), ("8q", "arm", 1)]),
        ([(70, 999, 4)], [("8q13.2-q24.3", "segment", 2)]),
        ([(100, 115, 3)], [("8q22.2-q23.3", "segment", 1)]),
        ([(36, 56, 3)], [("8p12-q12.1", "segment", 1)]),  # across the centromere
        ([(100, 114, 3)], []),
        ([(60, 70, 3), (72, 82, 3), (84, 94, 3)], []),  # noise that adds up to 30 Mb
        ([(0, 999, 3), (0, 5, 2), (20, 30, 1), (80, 92, 2), (100, 104, 5)], [("8", "chromosome", 1)]),  # under noise
        ([(0, 999, 3), (60, 100, -1)], [("8", "chromosome", 1)]),
        ([(0, 46, -1), (46, 999, 3)], [("8q", "arm", 1)]),  # nothing is known of the other arm
        ([(0, 999, -1), (100, 120, 3)], [("8q22.2-q24.12", "segment", 1)]),
    ],
)
def test_an_event_is_classed_by_what_the_calls_show(calls, expected):
    adata = diploid(10)
    for first, stop, state in calls:
        adata.X[3, bins(adata, 8, first, stop)] = state
    assert found(adata) == expected


def test_an_event_has_its_cell_and_place_in_any_order_of_the_bins():
    adata = diploid(10)
    adata.X[3, bins(adata, 8, 46)], adata.X[7, bins(adata, 2, 10, 40)], adata.X[7, bins(adata, 13)] = 3, 1, 0
    adata.X[3, bins(adata, 8, 140)] = -1
    adata = adata[:, np.random.default_rng(0).permutation(adata.n_vars)].copy()
    assert found(adata, "cell", "chrom", "start", "end", "state") == [
        ("c3", "8", 46 * MB + 1, 146 * MB, 3),
        ("c7", "2", 10 * MB + 1, 40 * MB, 1),
        ("c7", "13", 1, 115 * MB, 0),
    ]


def test_a_cell_at_another_ploidy_is_compared_at_its_own_scale():
    adata = diploid(10)
    adata.X[:, bins(adata, 1)] = 3
    adata.X[3] *= 2
    adata.X[3, bins(adata, 5)] = 3
    assert found(adata) == [("5", "chromosome", -1)]


def test_without_a_build_there_are_no_arms_and_the_result_says_so(tmp_path):
    adata = diploid(10)
    adata.X[3, bins(adata, 8, 46)], adata.X[4, bins(adata, 9)] = 3, 3
    del adata.uns["genome"]
    with pytest.warns(UserWarning, match="no arms"):
        events, rates = cnb.get.private_events(adata, groupby="group"), cnb.get.instability(adata, groupby="group")
    assert list(events["kind"]) == ["segment", "chromosome"]
    assert events.attrs["has_arms"] is False
    assert rates["arm_rate"].isna().all()
    cnb.tl.clones(adata)
    text = page_text(adata, tmp_path)
    assert "Arms need a known genome build" in text
    assert "warning" not in text.partition("Copy numbers")[0].rpartition("}")[2]


def test_alleles_are_named_and_copy_neutral_events_are_found():
    adata = diploid(10)
    a, b = np.ones_like(adata.X), np.ones_like(adata.X)
    a[1, bins(adata, 3)], b[2, bins(adata, 8, 46)] = 2, 0
    a[3, bins(adata, 4)], b[3, bins(adata, 4)] = 0, 2
    a[4, bins(adata, 5)] = b[4, bins(adata, 5)] = 2
    a[5, bins(adata, 6)] = 2
    adata.X = a + b
    a[5] = b[5] = -1
    adata.layers.update({"allele_a": a, "allele_b": b})
    table = cnb.get.private_events(adata, groupby="group", alleles=True)
    assert table[["region", "change"]].to_numpy().tolist() == [["3", 1], ["8q", -1], ["4", 0], ["5", 2], ["6", 1]]
    assert list(table["allele"].astype(object).fillna("")) == ["a", "b", "a", "both", ""]


def test_what_a_group_of_cells_inherited_is_not_private():
    adata = diploid(100)
    adata.X[:20, bins(adata, 8, 46)] = 3
    for cell in range(30, 36):
        adata.X[cell, bins(adata, 2, 20 + cell % 2, 60)] = 1
    adata.X[5, bins(adata, 3)] = adata.X[50, bins(adata, 3)] = 1
    assert found(adata, "cell", "region") == [("c5", "3"), ("c50", "3")]
    assert cnb.get.private_events(adata, groupby="group", shared=True)["shared"].sum() == 26
    cnb.tl.clones(adata)
    assert found(adata, "cell", "region", groupby=None) == [("c5", "3"), ("c50", "3")]


@pytest.fixture(scope="module")
def _unstable():
    options = {"clone_shares": [2, 1], "cell_events": 0, "genome_doubling": True, "replicating": 0.1}
    adata = cnb.datasets.simulate(450, 1500, n_clones=2, missegregations=[0.2, 6], noisy=0.02, rng=2, **options)
    adata.obs["day"] = np.arange(450) % 3
    cnb.tl.clones(adata)
    return adata


@pytest.fixture
def unstable(_unstable):
    return _unstable.copy()


def test_unstable_cells_pass_qc_and_their_events_are_found_though_they_recur(unstable):
    is_sound = unstable.obs["true_status"] == "ok"
    assert (unstable.obs["clone_mismatch"][is_sound] > 0.3).sum() > 20
    assert (unstable.obs["clone_status"][is_sound] == "ok").mean() > 0.99
    assert set(unstable.obs["clone_status"][unstable.obs["true_status"] == "noisy"]) == {"noisy"}
    planted = unstable.uns["true_missegregations"]
    planted = set(planted[is_sound[planted["cell"]].to_numpy()][["cell", "chrom", "change"]].itertuples(False, None))
    got = set(found(unstable, "cell", "chrom", "change", groupby=None))
    assert len(planted & got) > 0.95 * max(len(planted), len(got))
    assert set(unstable.obs["clone_status"][[cell for cell, *_ in got]]) == {"ok"}


def test_flagged_cells_are_left_out_unless_they_are_asked_for(unstable):
    cell = found(unstable, "cell", groupby=None)[0]
    unstable.obs.loc[cell[0], "clone_status"] = "doublet"
    assert cell not in found(unstable, "cell", groupby=None) + found(unstable, "cell", groupby="true_clone")
    assert set(found(unstable, "cell", groupby=None, status="doublet")) == {cell}


def test_new_cells_get_the_same_status(unstable):
    new = ad.AnnData(unstable.X, var=unstable.var[["chr", "start", "end"]])
    cnb.tl.ingest(new, unstable)
    assert list(new.obs["clone_status"]) == list(unstable.obs["clone_status"])


def test_a_cell_that_lost_many_chromosomes_whole_stays_visible():
    adata = diploid(60)
    for chrom in (1, 2, 3, 4, 7):
        adata.X[0, bins(adata, chrom)] = 0
    cnb.tl.clones(adata)
    assert adata.obs["clone_mismatch"].iloc[0] > 0.3
    assert found(adata, "cell", "kind", "state", groupby=None) == [("c0", "chromosome", 0)] * 5
    assert cnb.get.cell_metrics(adata)["n_nullisomies"].tolist() == [5] + [0] * 59


def test_a_cell_called_at_twice_its_ploidy_is_not_taken_for_one_of_a_doubled_clone():
    adata = diploid(300)
    adata.X[:, bins(adata, 1)], adata.X[:, bins(adata, 9)] = 3, 1
    adata.X[200:] *= 2
    adata.X[200:, bins(adata, 6, 0, 60)] = adata.X[200:, bins(adata, 7, 0, 60)] = 3
    adata.X[:3] *= 2
    for cell in range(3, 300):
        adata.X[cell, bins(adata, 10 + cell % 11, cell % 30, 12 + cell % 30)] += 1
    cnb.tl.clones(adata)
    assert list(adata.obs["clone"][:3]) == ["0"] * 3
    assert list(adata.obs["clone_scale"][:3]) == [2] * 3


def test_simulated_missegregations_change_nothing_else():
    plain, unstable = (cnb.datasets.simulate(40, 500, alleles=True, missing=0, missegregations=rate) for rate in (0, 1))
    change = (
        pd.DataFrame(unstable.X - plain.X, plain.obs_names).T.groupby(plain.var["chr"].to_numpy()).median().T.stack()
    )
    assert (
        change[change != 0].to_dict()
        == unstable.uns["true_missegregations"].set_index(["cell", "chrom"])["change"].to_dict()
    )
    np.testing.assert_array_equal(unstable.layers["allele_a"] + unstable.layers["allele_b"], unstable.X)
    with pytest.raises(ValueError, match="one for each of the 5 clones"):
        cnb.datasets.simulate(missegregations=[1, 2])


@pytest.fixture
def two_samples():
    """Both groups have a rate of 0.1 in one sample and of 0.5 in the other, where most cells of the doubled one are."""
    adata = diploid(200)
    adata.obs["group"], adata.obs["site"] = (
        np.repeat(["a", "b"], 100),
        np.repeat(["x", "y", "x", "y"], [80, 20, 20, 80]),
    )
    adata.X[100:] = 4
    for number, cell in enumerate([*range(0, 80, 10), *range(80, 100, 2), 100, 110, *range(120, 200, 2)]):
        adata.X[cell, bins(adata, 1 + number % 22)] += 1
    return adata


def test_rates_are_per_cell_and_per_copy_and_are_compared_within_samples(two_samples):
    pooled = cnb.get.instability(two_samples, groupby="group", reference="a")
    assert pooled[["n_cells", "copies", "n_events", "arm_n_events"]].to_numpy().tolist() == [
        [100, 44, 18, 0],
        [100, 88, 42, 0],
    ]
    assert list(pooled["rate_per_copy"]) == pytest.approx([0.18 / 44, 0.42 / 88])
    assert pooled["ratio_lower"][1] > 1

    by_site = cnb.get.instability(two_samples, groupby="group", by="site", reference="a")
    assert by_site[["sample", "group", "rate"]].to_numpy().tolist() == [
        ["x", "a", 0.1],
        ["x", "b", 0.1],
        ["y", "a", 0.5],
        ["y", "b", 0.5],
    ]
    assert by_site[["rate_ratio", "rate_ratio_per_copy"]].iloc[1].tolist() == pytest.approx([1, 0.5])
    assert by_site["rate_ratio"][::2].isna().all()
    with pytest.warns(UserWarning, match="no site in common"):
        cnb.get.instability(two_samples, groupby="group", within="site", mask_obs=np.abs(np.arange(200) - 99.5) > 20)


def test_rates_by_chromosome_add_up(two_samples):
    table = cnb.get.instability(two_samples, groupby="group", by_chromosome=True)
    assert list(table["chrom"][:23]) == [*map(str, range(1, 23)), "1"]
    assert list(table["n_events"][:22]) == [1] * 18 + [0] * 4
    assert table.groupby("group", observed=True)[["n_events", "copies"]].sum().to_numpy().tolist() == [
        [18, 44],
        [42, 88],
    ]


def test_a_noisier_library_does_not_look_less_stable():
    adata, rng = diploid(200), np.random.default_rng(0)
    adata.obs["library"] = ["clean", "noisy"] * 100
    for cell in range(200):
        adata.X[cell, bins(adata, 1 + cell // 2 % 22)] += cell % 4 < 2
        for start in rng.integers(adata.n_vars, size=30 * (cell % 2)):
            adata.X[cell, start : start + rng.integers(1, 8)] += rng.choice([-1, 1])
    adata.X = adata.X.clip(0)
    table = cnb.get.instability(adata, groupby="library", kinds=["chromosome", "arm", "segment"])
    assert list(table["rate"]) == pytest.approx([0.5, 0.5], abs=0.04)
    assert cnb.get.events(adata, groupby="group")["n_losses"][1::2].mean() > 10


def test_the_metrics_of_a_cell_are_uncapped_floats():
    adata = diploid(5)
    adata.X[1, bins(adata, 8)] = 3
    adata.X[2, bins(adata, 8, 127, 129)], adata.X[3, bins(adata, 8, 120, 140)], adata.X[4] = [30, 40], -1, -1
    genes = pd.DataFrame(
        {"gene": ["MYC", "off"], "chrom": ["8", "X"], "start": [127_900_000, 1], "end": [128_400_000, 9]}
    )
    table = cnb.get.cell_metrics(adata, genes=genes, groupby="group")
    n_bins = adata.n_vars
    expected = {
        "ploidy": [2, 2 + 146 / n_bins, 2 + 66 / n_bins, 2, np.nan],
        "altered_share": [0, 146 / n_bins, 2 / n_bins, 0, np.nan],
        "n_private_events": [0, 1, 0, 0, np.nan],
        "MYC_copies": [2, 3, 40, np.nan, np.nan],
        "off_copies": np.nan,
    }
    pd.testing.assert_frame_equal(table[list(expected)], pd.DataFrame(expected, adata.obs_names, dtype=float))


@pytest.mark.slow
def test_the_tables_are_the_same_lazily_and_on_dask_workers(unstable):
    tools = cnb.get.private_events, cnb.get.instability, cnb.get.cell_metrics, cnb.get.events
    expected = [tool(unstable) for tool in tools]
    unstable.X, unstable.layers["state"] = (
        da.from_array(each, (100, -1)) for each in (unstable.X, unstable.layers["state"])
    )
    for tool, table in zip(tools, expected, strict=True):
        pd.testing.assert_frame_equal(tool(unstable), table)
    with Client(n_workers=2, processes=False, dashboard_address=None):
        for tool, table in zip(tools, expected, strict=True):
            pd.testing.assert_frame_equal(tool(unstable), table)


def test_the_plot_draws_the_rates_and_limits_of_the_table(unstable):
    unstable.obs["order"] = pd.Categorical(np.where(unstable.obs["clone"] == "0", "z", "a"), ["z", "a"], ordered=True)
    ax, table = (
        cnb.pl.instability(unstable, groupby="order", show=False),
        cnb.get.instability(unstable, groupby="order"),
    )
    bars, dots = ax.collections[:2]
    assert dots.get_label() == "chromosome"
    assert [label.get_text() for label in ax.get_xticklabels()] == ["z", "a"]
    np.testing.assert_allclose(dots.get_offsets()[:, 1], table["chromosome_rate"])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], table[["chromosome_lower", "chromosome_upper"]])


def test_the_files_and_the_report_have_the_figures_of_the_tables(unstable, tmp_path):
    cnb.io.write_results(unstable, tmp_path, by="day")
    tables = {
        "private_events": cnb.get.private_events(unstable),
        "instability_by_sample": cnb.get.instability(unstable, by="day"),
        "fitness": cnb.get.fitness(unstable, by="day"),
        "cell_metrics": cnb.get.cell_metrics(unstable),
    }
    for name, table in tables.items():
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(pd.read_csv(tmp_path / f"clone_{name}.csv")[numbers.columns], numbers)
    text, rates = page_text(unstable, tmp_path, by="day"), cnb.get.instability(unstable).iloc[1]
    assert (
        f"{rates['chromosome_rate']:.1f} ({rates['chromosome_lower']:.1f} to {rates['chromosome_upper']:.1f})" in text
    )
    assert f"Of the {(unstable.obs['clone_status'] == 'ok').sum()} cells that passed QC" in text
    assert "Selection coefficient per day" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": "arms"}, "kinds"),
        ({"reference": "9"}, "reference"),
        ({"min_length": -1}, "min_length"),
        ({"level": 1}, "level"),
    ],
)
def test_bad_arguments_are_named(unstable, options, message):
    with pytest.raises(ValueError, match=message):
        cnb.get.instability(unstable, **options)
