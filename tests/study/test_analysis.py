"""Each patient of a study gets what it gets alone, wherever it is computed."""

import os
import warnings
from time import sleep

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip, shared, snapshot
from studies import QUICK_FIT, alone, assert_equals_its_own_run, cells_of, joined, newick_of, simulated

import cnblocks as cnb
from cnblocks._common.side_by_side import side_by_side


def clones_and_trees(study, column="patient"):
    cnb.tl.clones(study, batch_key=column)
    cnb.tl.phylogeny(study)
    return study


def shuffled(adata):
    return adata[np.random.default_rng(1).permutation(adata.n_obs)].copy()


@pytest.fixture(params=["one core", "two cores", "Dask"])
def anywhere(request, monkeypatch):
    if request.param != "Dask":
        monkeypatch.setenv("OMP_NUM_THREADS", "1" if request.param == "one core" else "2")
        yield
        return
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        with distributed.get_task_stream(client) as stream:
            yield
        assert len(stream.data) >= 40


@pytest.fixture(scope="module")
def forty():
    study = simulated(40, 40, 500, doublets=0.05, noisy=0.05)
    return study, {name: alone(study, name) for name in study.obs["patient"].unique()}


@pytest.mark.slow
def test_forty_patients_equal_their_own_runs_in_any_order(forty, anywhere):
    study = clones_and_trees(shuffled(forty[0]))
    for name, patient in forty[1].items():
        assert_equals_its_own_run(study, name, patient)


@pytest.mark.slow
def test_four_public_tumours_equal_their_own_runs(tmp_path):
    files = [shared(f"data/dlp/{name}_total_merged_filtered_states.csv.gz") for name in ("SA530", "SA501", "SA1035")]
    study = cnb.io.read([*files, shared("data/cohorts/OV2295.h5ad")], genome="hg19")
    study = study[np.arange(study.n_obs) % 6 == 0].copy()
    analysed = clones_and_trees(shuffled(study), "source")
    for name in study.obs["source"].unique():
        assert_equals_its_own_run(analysed, name, alone(study, name, "source"))


def test_run_gives_each_patient_its_own_clones_and_tree(study):
    for name in ("P1", "P2", "P3"):
        assert_equals_its_own_run(study, name, alone(study, name))
    assert list(study.obs["clone"].cat.categories[:2]) == ["P1:0", "P1:1"]
    assert (study.obs["clone_status"] == "replicating").any()


@pytest.mark.slow
def test_a_helper_takes_tasks_and_one_that_it_cannot_take_is_done_here(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    seen, names = {}, [str(number) for number in range(600)]
    for name, process in side_by_side(names, lambda name: (lambda: -1) if int(name) > 590 else os.getpid):
        seen[name] = process
        if len(set(seen.values()) - {-1}) < 2:
            sleep(0.1)  # until the helper has joined in
    assert set(seen) == set(names)
    assert len(set(seen.values())) == 3


def test_each_cell_has_the_cluster_of_its_clone(study):
    clones = cnb.get.pseudobulk(study)
    cnb.tl.cnsbm(clones, **QUICK_FIT)
    assert list(study.obs["cnsbm"]) == list(clones.obs["cnsbm"][study.obs["clone"].astype(str)])
    assert list(study.var["cnsbm_bins"]) == list(clones.var["cnsbm_bins"])
    assert (study.uns["cnsbm"]["rows"], study.uns["cnsbm"]["icl"]) == ("clones", clones.uns["cnsbm"]["icl"])
    np.testing.assert_array_equal(study.layers["cnsbm_primary"] + study.layers["cnsbm_residual"], study.X.clip(max=11))
    assert np.isfinite(study.obsm["X_cnsbm"]).all()


def test_each_patient_has_its_own_sex_bins_and_alleles():
    tumours = {name: cnb.datasets.simulate(60, 600, n_clones=2, alleles=True, rng=i) for i, name in enumerate("AB")}
    study = joined(tumours)
    is_b, on_x = (study.obs["patient"] == "B").to_numpy(), (study.var["chr"] == "X").to_numpy()
    study.X[np.ix_(is_b, on_x)] = 1
    study.X[np.ix_(is_b, np.arange(50))] = np.nan
    for layer in ("allele_a", "allele_b"):
        study.layers[layer][is_b] = np.nan
    cnb.tl.run(study, batch_key="patient", **QUICK_FIT)
    assert list(cnb.get.patients(study)["sex"]) == ["female", "male"]
    assert_equals_its_own_run(study, "B", alone(study, "B"))
    assert cnb.get.profiles(study).groupby("patient", observed=True)["allele_a"].count().gt(0).tolist() == [True, False]
    assert study.var["cnsbm_bins"][on_x].isna().all()  # or the clones would cluster by sex

    study.obs["sex"] = np.where(is_b, "F", "male")
    cnb.tl.phylogeny(study, sex="sex")
    assert list(cnb.get.patients(study)["sex"]) == ["male", "female"]
    with pytest.raises(ValueError, match=r"'A', 'B'. Write each sex"):
        cnb.tl.phylogeny(study, sex="patient")


def test_max_missing_holds_for_each_patient():
    study = simulated(2)
    study.X[:30, :40] = np.nan  # half of the first patient, and a quarter of all cells
    first = cells_of(study, "P1").copy()
    cnb.tl.run(first, max_missing=0.3, **QUICK_FIT)
    cnb.tl.run(study, batch_key="patient", max_missing=0.3, **QUICK_FIT)
    assert (first.n_vars, study.n_vars) == (560, 600)
    assert_equals_its_own_run(study, "P1", first)


def test_small_and_failing_patients_are_named_and_cost_the_others_nothing():
    study = simulated(4)
    study = study[(study.obs["patient"] != "P2") | (np.arange(study.n_obs) % 20 == 0)].copy()
    for matrix in (study.X, study.layers["state"]):
        matrix[study.obs["patient"] == "P3"] += 0.5
    with pytest.warns(UserWarning, match="is left out") as caught:
        cnb.tl.run(study, batch_key="patient", layer=None, **QUICK_FIT)
    said = " ".join(str(each.message) for each in caught)
    assert "Patient 'P2' is left out. It has 3 cells" in said
    assert "Patient 'P3' is left out. `X`" in said
    assert set(study.obs.loc[study.obs["clone"].isna() | study.obs["cnsbm"].isna(), "patient"]) == {"P2", "P3"}
    assert list(cnb.get.clones(study).attrs["left_out"]) == ["P2", "P3"]
    assert_equals_its_own_run(study, "P4", alone(study, "P4"))
    with pytest.raises(ValueError, match=r"Patient 'P2' is left out. It has 3 cells"):
        cnb.get.clones(cells_of(study, "P2"))


def test_a_patient_whose_tree_fails_keeps_its_clones():
    study = simulated(2)
    study.obs["sex"] = ["F"] * 90 + ["M"] * 30
    with pytest.warns(UserWarning, match="Patient 'P2': It has clones, but no tree. The cells of one tree have both"):
        cnb.tl.run(study, batch_key="patient", sex="sex", **QUICK_FIT)
    assert study.obs["clone"].notna().all()
    assert (bool(newick_of(study, "P1")), newick_of(study, "P2")) == (True, "")


@pytest.mark.parametrize("tool", [cnb.tl.run, cnb.tl.clones])
def test_wrong_patients_are_refused_and_nothing_changes(tool):
    study = simulated(2)
    study.obs.loc[study.obs_names[:7], "patient"] = [None] * 5 + ["", " "]
    before = snapshot(study)
    with pytest.raises(ValueError, match="7 of the 120 cells have no patient in 'patient'"):
        tool(study, batch_key="patient")
    with pytest.raises(KeyError, match="no column 'donor'"):
        tool(study, batch_key="donor")
    assert snapshot(study) == before
    cnb.tl.clones(study, batch_key="patient", mask_obs=np.arange(120) >= 7)
    assert list(study.obs["clone"].isna()) == [True] * 7 + [False] * 113


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_study_survives_a_file(study, tmp_path, kind):
    study.obs["patient"] = study.obs["patient"].replace({"P1": "a/b", "P2": "Zoë 2"})
    with warnings.catch_warnings(action="ignore"):
        cnb.tl.run(study, batch_key="patient", **QUICK_FIT)
    read = round_trip(study, tmp_path, kind)
    for table in (cnb.get.patients, cnb.get.branches, cnb.get.profiles, cnb.get.recurrence):
        pd.testing.assert_frame_equal(table(read), table(study))


def test_a_lazy_study_gives_the_same(study, tmp_path):
    pytest.importorskip("dask")
    ad.AnnData(study.X, study.obs[["patient"]], study.var[["chr", "start", "end"]]).write_h5ad(tmp_path / "x.h5ad")
    lazy = cnb.io.read(tmp_path / "x.h5ad", lazy=True, genome=study.uns["genome"])
    cnb.tl.run(lazy, batch_key="patient", **QUICK_FIT)
    assert list(lazy.obs["clone_sub"]) == list(study.obs["clone_sub"])
    np.testing.assert_array_equal(lazy.layers["cnsbm_residual"].compute(), study.layers["cnsbm_residual"])


def test_a_run_without_patients_replaces_all_of_a_study(study):
    patient = cells_of(study, "P1").copy()
    cnb.tl.run(patient, **QUICK_FIT)
    assert list(patient.obs["clone"].cat.categories) == ["0", "1", "2"]
    assert "clone_timing" not in patient.varm
    assert not [name for name in patient.obs if "original" in name]


def test_unrelated_tumours_get_a_warning_and_no_lineage(tmp_path):
    study = simulated(3, 80, 1200)
    with pytest.warns(UserWarning, match=r"3 unrelated tumours.*`batch_key`"):
        cnb.tl.run(study, **QUICK_FIT)
    cnb.io.write_report(study, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "3 unrelated tumours" in page
    assert 'id="phylogeny"' not in page
    assert "truncal" not in page.lower()


@pytest.mark.parametrize("seed", range(8))
def test_one_tumour_gets_no_such_warning(seed):
    with warnings.catch_warnings(action="error"):
        cnb.tl.clones(cnb.datasets.simulate(150, 1000, n_clones=6, genome_doubling=seed % 2 == 1, rng=seed))


def test_new_cells_go_to_the_clones_of_their_own_patient(study):
    new = ad.AnnData(study.X[:100].copy(), study.obs[["patient"]][:100], study.var[["chr", "start", "end"]])
    with pytest.raises(KeyError, match="no column 'patient'"):
        cnb.tl.ingest(ad.AnnData(new.X, var=new.var), study)
    cnb.tl.ingest(new, study)
    for column in ("clone", "cnsbm"):
        assert list(new.obs[column]) == list(study.obs[column][:100])
    assert cnb.get.clones(new)["n_cells"].sum() == 100

    of_one = ad.AnnData(cells_of(new, "P2").X.copy(), var=new.var[["chr", "start", "end"]])
    cnb.tl.ingest(of_one, cells_of(study, "P2"))
    assert list(of_one.obs["clone"]) == list(cells_of(new, "P2").obs["clone"])

    new.obs["patient"] = new.obs["patient"].replace({"P3": "P9"})
    with pytest.warns(UserWarning, match="no clones of 'P9'"):
        cnb.tl.ingest(new, study)
    assert list(new.obs["clone"].isna()) == list(new.obs["patient"] == "P9")


def test_clones_are_renamed_and_merged_within_their_patient(study):
    tree_of_third = newick_of(study, "P3")
    with pytest.warns(UserWarning, match="Removed the phylogeny"):
        cnb.tl.rename_clones(study, {"P1:0": "major", "P2:1": "P2:0"})
    assert list(cnb.get.clones(study)["clone"]) == ["major", "P1:1", "P1:2", "P2:0", "P2:2", "P3:0", "P3:1", "P3:2"]
    assert ("major" in newick_of(study, "P1"), newick_of(study, "P2"), newick_of(study, "P3")) == (
        True,
        "",
        tree_of_third,
    )
    before = snapshot(study)
    with pytest.raises(ValueError, match="several patients would be named 'major'"):
        cnb.tl.rename_clones(study, {"P3:0": "major"})
    assert snapshot(study) == before

    one = cells_of(study, "P3").copy()
    cnb.tl.rename_clones(one, {"P3:0": "A"})
    assert "A" in set(cnb.get.branches(one)["branch"])


@pytest.mark.slow
def test_rna_is_matched_within_each_patient(tmp_path):
    # Simulated genes lie elsewhere for each DNA, so the patients are two pairs of clones of one simulation.
    study = cnb.datasets.simulate(180, 600, n_clones=4, clone_shares=[0.25] * 4, n_clone_events=8, rng=0)
    rna = cnb.datasets.simulate_rna(study, 500, 2500)
    for adata in (study, rna):
        adata.obs["patient"] = np.where(adata.obs["true_clone"].isin(["clone0", "clone1"]), "A", "B")
    clones_and_trees(study)
    own = cells_of(rna, "B").copy()
    cnb.tl.match_rna(own, alone(study, "B"))
    cnb.tl.match_rna(rna, study)
    assert own.obs["clone"].nunique() > 1
    assert list(cells_of(rna, "B").obs["clone"]) == [f"B:{label}" for label in own.obs["clone"]]
    dosage = cnb.get.dosage(round_trip(rna, tmp_path, "h5ad"))
    np.testing.assert_allclose(
        dosage.loc[dosage["patient"] == "B", "expression_1"], cnb.get.dosage(own)["expression_1"]
    )
    assert list(cnb.pl.expression(rna, show=False)) == ["A", "B"]

    cnb.io.write_results(study, tmp_path / "out", rna=rna)
    assert 'id="rna"' in (tmp_path / "out/patients/B/report.html").read_text(encoding="utf-8")
    assert list(pd.read_csv(tmp_path / "out/rna_cells.csv")["patient"]) == list(rna.obs["patient"])

    cnb.tl.rename_clones(study, {"B:0": "B:1", "B:1": "B:0"})
    with pytest.raises(ValueError, match="as they are now: 'B:0', 'B:1'"):
        cnb.io.write_results(study, tmp_path / "stale", rna=rna)
    assert not (tmp_path / "stale").exists()
