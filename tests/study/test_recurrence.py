"""Recurrence counts patients, and is exact where the events are planted."""

import anndata as ad
import bioframe
import numpy as np
import pandas as pd
import pytest
from helpers import shared
from scipy.stats import binomtest, fisher_exact
from studies import joined, simulated

import cnblocks as cnb

N_PATIENTS = 8
# By arm and event, the patients that have it in all tumour cells, and those that have it in one clone.
PLANTED = {
    ("8q", "gain"): ({0, 1, 2, 3, 4}, {5, 6}),
    ("17p", "loss"): ({0, 2, 4, 6}, {1}),
    ("3p", "loss"): (set(), {0, 3, 7}),
    ("1q", "gain"): ({7}, {2, 4}),
    ("5q", "loss"): (set(range(N_PATIENTS)), set()),
    ("9p", "LOH"): ({1, 5}, {3}),
}
DOUBLED, MALE = {2, 5}, {3, 4}
CENTROMERES = {"1": 125e6, "3": 91e6, "5": 48.4e6, "8": 45.6e6, "9": 49e6, "17": 24e6}


def tumour(number, var, rng):
    """Two tumour clones and some normal cells, with a little noise."""
    n_cells = [12, 20 + 4 * number, 20]  # normal, first clone, second clone
    a, b = np.ones((2, 3, len(var)))
    b[:, (var["chr"] == "X") & (number in MALE)] = 0
    if number in DOUBLED:
        a[1:], b[1:] = 2 * a[1:], 2 * b[1:]
    for (arm, event), (truncal, subclonal) in PLANTED.items():
        is_long_arm = (var["start"] + var["end"]) / 2 > CENTROMERES[arm[:-1]]
        bins = (var["chr"] == arm[:-1]) & (is_long_arm == (arm[-1] == "q"))
        where = np.ix_([False, number in truncal, number in truncal | subclonal], bins)
        if event == "LOH":
            a[where], b[where] = a[where] + b[where], 0
        else:
            a[where] += 1 if event == "gain" else -1
    a, b = (np.repeat(each, n_cells, axis=0) for each in (a, b))
    a += rng.random(a.shape) < 0.003
    layers = {"allele_a": a.astype(np.float32), "allele_b": b.astype(np.float32)}
    obs = pd.DataFrame({"arm": "drug" if number < 5 else "placebo"}, [f"c{i}" for i in range(len(a))])
    return ad.AnnData((a + b).astype(np.float32), obs, var.copy(), {"genome": "hg19"}, layers=layers)


@pytest.fixture(scope="module")
def planted():
    var = bioframe.binnify(bioframe.assembly_info("hg19").chromsizes.drop(["chrY", "chrM"]), 3_000_000)
    var = pd.DataFrame({"chr": var["chrom"].str[3:], "start": var["start"] + 1, "end": var["end"]}).rename(index=str)
    rng = np.random.default_rng(0)
    study = joined({f"P{number}": tumour(number, var, rng) for number in range(N_PATIENTS)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        cnb.tl.clones(study, batch_key="patient", alleles=True)
    return study


def expected_events():
    """Each patient's events, with whether they are truncal. A loss in an undoubled genome is LOH as well."""
    events = {}
    for (arm, event), (truncal, subclonal) in PLANTED.items():
        for number in truncal | subclonal:
            for each in [event, "LOH"] if event == "loss" and number not in DOUBLED else [event]:
                events[f"P{number}", arm, each] = number in truncal
    return events


def test_planted_events_are_found_exactly(planted):
    table = cnb.get.recurrence(planted, per_patient=True)
    assert table.set_index(["patient", "region", "event"])["truncal"].to_dict() == expected_events()
    assert table.set_index(["patient", "region"]).sort_index().loc[("P7", "3p"), "cell_share"].tolist() == [20 / 68] * 2

    counts = cnb.get.recurrence(planted).set_index(["region", "event"])
    assert counts["n_altered"].sum() == len(expected_events())
    assert counts.loc[("8q", "gain"), ["n_patients", "n_truncal", "n_subclonal"]].tolist() == [8, 5, 2]
    assert counts.loc[("8q", "gain"), ["lower", "upper"]].tolist() == pytest.approx(binomtest(7, 8).proportion_ci())
    assert counts.loc[("Xq", "LOH"), "n_patients"] == N_PATIENTS - len(MALE)
    assert "13p" not in counts.index


def test_regions_and_genes_agree_with_the_arms(planted):
    regions = cnb.get.recurrence(planted, unit="region").query("chrom == '8' and event == 'gain'")
    assert regions[["start", "n_altered"]].to_numpy().tolist() == [[1, 0], [45_000_001, 7]]
    genes = pd.DataFrame({"gene": ["MYC", "TP53"], "chrom": ["8", "17"], "start": [128_748_315, 7_571_720]})
    table = cnb.get.recurrence(planted, genes=genes.assign(end=genes["start"] + 5000)).set_index(["region", "event"])
    assert table["n_altered"].tolist() == [7, 0, 0, 0, 5, 4]


def test_groups_are_compared_by_fishers_test(planted):
    table = cnb.get.recurrence(planted, by="arm").set_index(["region", "event", "group"])
    assert table.loc[("17p", "loss"), ["n_altered", "n_patients"]].to_numpy().tolist() == [[4, 5], [1, 3]]
    assert table.loc[("17p", "loss", "drug"), "p_value"] == pytest.approx(fisher_exact([[4, 1], [1, 2]]).pvalue)
    assert (table["p_adjusted"] >= table["p_value"] - 1e-12).all()
    with pytest.raises(ValueError, match="one value for each patient"):
        cnb.get.recurrence(planted, by="clone_sub")


def test_the_pseudobulk_gives_the_same_but_for_an_arm_too_short_to_make_a_clone(planted):
    of_clones, of_study = (
        cnb.get.recurrence(each).query("region != '17p'") for each in (cnb.get.pseudobulk(planted), planted)
    )
    pd.testing.assert_frame_equal(of_clones, of_study)


def test_bulk_samples_of_one_patient_count_once(planted):
    samples = cnb.get.pseudobulk(planted)
    assert cnb.get.recurrence(samples, bulk=True)["n_patients"].max() == samples.n_obs
    table = cnb.get.recurrence(samples, bulk=True, batch_key="patient").set_index(["region", "event"])
    assert table.loc[("8q", "gain"), ["n_patients", "n_altered"]].tolist() == [8, 7]
    assert "n_truncal" not in table
    assert "Xq" not in table.index


def test_cells_are_never_counted_as_patients(analysed):
    for adata in (analysed, simulated(3, n_bins=1500)):
        with pytest.raises(ValueError, match="rows seem to be cells"):
            cnb.get.recurrence(adata)


def test_the_plot_shows_the_tables_counts(planted):
    panels = cnb.pl.recurrence(planted, n_events=3, show=False)
    names = [label.get_text() for label in panels["grid"].get_yticklabels()]
    assert names == ["5q loss (8 of 8)", "8q gain (7 of 8)", "5q LOH (6 of 8)"]
    altered, truncal = (patch.get_data().values.max() for patch in panels["frequency"].patches[:2])
    assert (altered, truncal) == (7 / 8, 5 / 8)
    assert list(cnb.pl.recurrence(planted, by="arm", show=False)) == [
        "frequency of drug",
        "frequency of placebo",
        "grid",
    ]


@pytest.mark.slow
def test_a_third_of_the_gliomas_have_lost_1p_and_19q():
    gliomas = cnb.io.read(shared("data/tcga/LGG_segments.tsv.gz"), genome="hg19")
    losses = cnb.get.recurrence(gliomas, per_patient=True).query("event == 'loss' and region in ['1p', '19q']")
    assert (losses["patient"].value_counts() == 2).mean() == pytest.approx(1 / 3, abs=0.03)
