"""The files of a study, and the command that writes them."""

import re

import numpy as np
import pandas as pd
import pytest
from studies import cells_of, newick_of, simulated

import cnblocks as cnb
from cnblocks._adata.study import patients
from cnblocks._cli import main
from cnblocks.io._files import folders_of

NAMES = {"P1": "<b>Zoë</b> #1", "P2": "../=2+2", "P3": "tiny"}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The folder that the command wrote for two patients with awkward names, and one of three cells."""
    folder, study = tmp_path_factory.mktemp("study"), simulated(3)[:123].copy()
    study.obs["donor"] = study.obs.pop("patient").map(NAMES)
    study.obs["day"] = np.arange(study.n_obs) % 3
    study.write_h5ad(folder / "calls.h5ad")
    flags = ["--patient", "donor", "--by", "day", "--refine", "off", "--n-cell-clusters", "3"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "2")
        assert main(["run", str(folder / "calls.h5ad"), "-o", str(folder / "out"), *flags]) == 0
    return folder / "out"


@pytest.mark.slow
def test_the_tables_have_a_patient_column_and_names_stay_text(written):
    assert sorted(path.name for path in (written / "patients").iterdir()) == ["2_2", "b_Zoe_b_1"]
    of_bins_or_events = {"cnsbm_bins.csv", "recurrence.csv"}
    for path in written.glob("*.csv"):
        if path.name not in of_bins_or_events:
            assert set(pd.read_csv(path)["patient"]) - {"tiny"} == {NAMES["P1"], NAMES["P2"]}, path.name
    shares = pd.read_csv(written / "clone_prevalence.csv").groupby(["patient", "sample"])["share"].sum()
    np.testing.assert_allclose(shares, 1)
    assert pd.read_table(written / "clone.seg").columns[0] == "ID"
    result = cnb.io.read(written / "result.h5ad")
    assert (written / "patients/2_2/phylogeny.nwk").read_text().strip() == newick_of(result, NAMES["P2"])


@pytest.mark.slow
def test_a_browser_follows_the_links_to_each_patient_and_back(written, browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((written / "index.html").as_uri())
    assert re.fullmatch(r"2 patients with 6 tumour clones in 120 cells", page.inner_text("h1"))
    assert "Patient tiny is left out. It has 3 cells" in page.inner_text("#patients")
    assert page.locator("#recurrence img, #clusters img").count() == 2
    for name in (NAMES["P1"], NAMES["P2"]):
        page.get_by_role("link", name=name, exact=True).click()
        page.wait_for_url("**/report.html")
        assert page.title() == f"{name}: 3 clones in 60 cells"
        assert f"{name}:0" in page.inner_text(".answer")
        page.get_by_role("link", name="Back to all patients").click()
        page.wait_for_url("**/index.html")
        page.locator("tr", has_text=name).get_by_role("link", name="explorer").click()
        page.wait_for_url("**/explore.html")
        page.get_by_text(re.compile(r"60 cells . \d+ bins")).wait_for()
        assert name in page.title()
        page.go_back()
    assert not errors


def test_every_patient_gets_a_folder_of_its_own_on_any_system():
    names = ["p1", "P1", "P1_2", "CON", "..", "患者", "x" * 300]
    expected = ["p1", "P1_2", "P1_2_2", "CON_", "patient", "patient_2", "x" * 60]
    assert list(folders_of(names).values()) == [f"patients/{name}" for name in expected]


@pytest.mark.slow
def test_a_later_run_removes_the_pages_of_other_patients_but_not_the_users_files(study, tmp_path):
    cnb.io.write_results(study, tmp_path, by="treatment")
    assert set(pd.read_csv(tmp_path / "recurrence_by_group.csv")["group"]) == {"drug", "placebo"}
    assert 'id="prevalence"' not in (tmp_path / "patients/P1/report.html").read_text(encoding="utf-8")
    (tmp_path / "patients/P3/notes.txt").write_text("mine")
    cnb.io.write_results(cells_of(study, "P1").copy(), tmp_path)
    left = {path.relative_to(tmp_path / "patients").as_posix() for path in (tmp_path / "patients").rglob("*")}
    assert {name for name in left if not name.startswith("P1")} == {"P3", "P3/notes.txt"}
    assert not (tmp_path / "recurrence_by_group.csv").exists()


@pytest.mark.slow
def test_the_results_do_not_depend_on_which_patient_is_ready_first(study, tmp_path, monkeypatch):
    def written_in(order):
        def in_order(names, task_of):
            return ((name, task_of(name)()) for name in order if name in names)

        monkeypatch.setattr(patients, "side_by_side", in_order)
        cnb.io.write_results(study, folder := tmp_path / order[0])
        names = cnb.io.read(folder / "result.h5ad").uns["cnblocks"]["outputs"]
        return {name: (folder / name).read_bytes() for name in names if name != "result.h5ad"}

    forwards, backwards = written_in(["P1", "P2", "P3"]), written_in(["P3", "P2", "P1"])
    assert "patients/P3/report.html" in forwards
    assert list(forwards) == list(backwards)
    assert [name for name in forwards if forwards[name] != backwards[name]] == []


def test_stored_names_cannot_remove_files_outside_the_folder(tmp_path):
    from cnblocks._common.files import staged_folder

    (tmp_path / "out").mkdir()
    (outside := tmp_path / "thesis.txt").write_text("mine")
    (tmp_path / "out/link").symlink_to(tmp_path)
    with staged_folder(tmp_path / "out", ["../thesis.txt", str(outside), "link/thesis.txt"]) as staging:
        (staging / "new.txt").write_text("new")
    assert outside.exists()


def test_the_single_exports_work_on_a_study_and_on_one_patient(study, tmp_path):
    cnb.io.write_tables(study, tmp_path, plain_names=True)
    assert list(pd.read_csv(tmp_path / "cnsbm_cells.csv")["patient"]) == list(study.obs["patient"])
    assert "P2_0" in (tmp_path / "patients/P2/phylogeny.nwk").read_text()
    for adata, headline in (
        (study, "3 patients with 9 tumour clones"),
        (cells_of(study, "P2"), "3 clones in 90 cells"),
    ):
        cnb.io.write_report(adata, tmp_path / "page.html")
        assert headline in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_explorer_of_a_study_compares_a_clone_within_its_patient(study):
    from cnblocks._explorer.content import Request, content_of

    content = content_of(study, Request(None))
    assert [list(group["reference"]) for group in content["groups"][3:5]] == [[4, 5], [3, 5]]
    assert not content["branches"]
    assert content["groups"][0]["referenceInWords"].endswith("of its patient")


def test_the_command_names_its_flag_and_checks_the_patients_first(tmp_path, capsys):
    simulated(2).write_h5ad(tmp_path / "calls.h5ad")
    assert main(["run", str(tmp_path / "calls.h5ad"), "-o", str(tmp_path / "out"), "--patient", "donor"]) == 1
    assert "Name one as `--patient`" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_bins_that_only_other_patients_have_do_not_cut_a_patients_segments(tmp_path):
    study = simulated(2)
    study.X[:60, ::5] = np.nan
    own = study[:60, np.arange(600) % 5 > 0].copy()
    cnb.tl.clones(own)
    cnb.tl.clones(study, batch_key="patient")
    for adata, folder in ((own, "own"), (study, "study")):
        cnb.io.write_tables(adata, tmp_path / folder)
    in_study = (tmp_path / "study/clone.seg").read_text().replace("P1:", "")
    assert in_study.startswith((tmp_path / "own/clone.seg").read_text())
