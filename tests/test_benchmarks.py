"""The benchmarks' scorer, and their command for the data, which gets it from a server of the test's own here."""

import runpy
import shutil
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import anndata as ad
import fetch
import numpy as np
import pandas as pd
import pytest
import scoring
from helpers import planted, shared

from cnblocks._genome.assemblies import chromosome_lengths


def test_the_scores_of_a_tiny_case_by_hand():
    states, labels = np.array([[2, 2, 3], [2, 1, -1]]), (["a", "a"], [0, 0, 7])
    fit = 3 * np.log(3 / 4) + np.log(1 / 4)
    bins = 2 * np.log(2 / 3) + np.log(1 / 3)
    assert scoring.icl(states, *labels) == pytest.approx(fit + bins - (np.log(3) + 22 * np.log(5)) / 2)
    assert scoring.entropy(states, *labels) == pytest.approx(-fit / 5 / np.log(12))
    held_out = np.array([[True, False, True], [False, False, False]])
    expected = np.log(3 / 15) + np.log(1 / 12), 0.5
    assert scoring.held_out_scores(states, held_out, *labels) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_scorer_equals_the_reference(seed):
    reference = runpy.run_path(str(shared("score.py")))
    matrix, cells, bins = planted(noise=0.3, gaps=0.15, seed=seed)
    matrix = np.where(matrix < 0, np.nan, 2 * matrix)
    states = scoring.prepare(matrix)
    labels = cells.astype(str), 3 * bins[np.isnan(matrix).mean(axis=0) <= 0.2]
    for name, arguments in {
        "prepare": [matrix],
        "hold_out": [states, seed],
        "impute": [states, seed],
        "icl": [states, *labels],
        "entropy": [states, *labels],
        "held_out_scores": [states, scoring.hold_out(states, seed), *labels],
    }.items():
        np.testing.assert_allclose(getattr(scoring, name)(*arguments), reference[name](*arguments), 1e-12, strict=True)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The path of the file that an address gets."""

    def path_of(address):
        (path := tmp_path / "site" / address).parent.mkdir(parents=True, exist_ok=True)
        return path

    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setattr(fetch, "GITHUB", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setattr(fetch, "DATA", tmp_path / "data")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield path_of
    server.shutdown()
    server.server_close()


def serve_tcga(served, segments, clinical):
    for name, rows in segments.groupby("sample"):
        rows.to_csv(served(fetch.SEGMENTS.format(name)), sep="\t", index=False)
    patients = {
        "times": clinical["survival_days"] * 1.0,
        "bcr_patient_barcode": clinical["sample"].str[:12],
        "patient.vital_status": clinical["died"] * 1.0,
        "patient.gender": clinical["sex"],
        "patient.days_since_birth": clinical["age_years"] * 365.25,
    }
    pd.concat([pd.DataFrame(patients)] * 2, ignore_index=True).to_feather(served(fetch.OUTCOMES))


def test_a_table_is_written_only_if_its_hash_is_right(served, monkeypatch, capsys):
    names = ["TCGA-AA-0001", "TCGA-AA-0002-a"]
    segments = pd.DataFrame({"sample": names, "chr": "X", "startpos": 1, "endpos": 10**8, "nMajor": 2, "nMinor": 0})
    clinical = pd.DataFrame({"sample": names, "sex": "male", "age_years": 40.5, "survival_days": 9, "died": [0, 1]})
    monkeypatch.setattr(fetch, "tcga_samples", lambda: {"LGG": names})
    assert fetch.main(["tcga"]) == 1
    assert "404" in capsys.readouterr().err
    serve_tcga(served, segments, clinical)
    assert fetch.main(["tcga"]) == 1
    assert "not the one" in capsys.readouterr().err
    assert not (fetch.DATA / "tcga").exists()
    hashes = {"LGG segments": fetch.digest(segments), "LGG outcomes": fetch.digest(clinical.iloc[:, [0, 3, 4]])}
    monkeypatch.setattr(fetch, "SHA256", hashes)
    assert fetch.main(["tcga"]) == 0
    for name, expected in (("LGG_segments.tsv.gz", segments), ("LGG_clinical.tsv", clinical)):
        assert pd.read_csv(fetch.DATA / "tcga" / name, sep="\t").to_csv() == expected.to_csv()


@pytest.mark.parametrize("cohort", ["LGG", "BRCA"])
def test_the_hashes_and_samples_are_those_of_the_real_tcga_tables(cohort):
    segments, clinical = (
        pd.read_csv(shared(f"data/tcga/{cohort}_{name}"), sep="\t", dtype={"chr": str})
        for name in ("segments.tsv.gz", "clinical.tsv")
    )
    assert list(segments["sample"].unique()) == fetch.tcga_samples()[cohort]
    assert fetch.digest(segments) == fetch.SHA256[f"{cohort} segments"]
    assert fetch.digest(clinical[["sample", "survival_days", "died"]]) == fetch.SHA256[f"{cohort} outcomes"]


def serve_ov2295(served, states, chromosome, labels):
    """With the chromosomes in the order of the source."""
    order = [1, *range(10, 20), 2, 20, 21, 22, *range(3, 10), "X", "Y"]
    with zipfile.ZipFile(served(fetch.OV2295_STATES), "w") as archive, archive.open("states.csv", "w") as file:
        np.savetxt(file, np.hstack([states[:, chromosome == str(name)] for name in order]), "%.1e", ",")
    served(fetch.OV2295_LABELS).write_text("\n".join(["E", *labels, ""]))


def test_ov2295_is_put_in_genome_order_before_it_is_checked(served, monkeypatch):
    lengths = chromosome_lengths("hg19")
    n_bins = [-(-length // 500_000) for length in lengths.values()]
    states = np.repeat([np.arange(24)] * 2, n_bins, axis=1)
    serve_ov2295(served, states, np.repeat(list(lengths), n_bins), ["A", "A"])
    monkeypatch.setitem(fetch.SHA256, "OV2295", fetch.digest(pd.DataFrame(states).assign(label="A")))
    assert fetch.main(["ov2295"]) == 0
    assert set(ad.read_h5ad(fetch.DATA / "cohorts/OV2295.h5ad")[:, "10:1-500000"].X.ravel()) == {9}


@pytest.mark.slow
def test_ov2295_is_rebuilt_from_files_in_its_sources_layout(served, tmp_path):
    real = ad.read_h5ad(shared("data/cohorts/OV2295.h5ad"))
    serve_ov2295(served, real.X, real.var["chr"].to_numpy(), real.obs["true_clone"])
    assert fetch.main(["ov2295"]) == 0
    made = ad.read_h5ad(fetch.DATA / "cohorts/OV2295.h5ad")
    assert (made.obs.to_csv(), made.var.to_csv()) == (real.obs.to_csv(), real.var.to_csv())
    np.testing.assert_array_equal(made.X, real.X, strict=True)
    shutil.rmtree(tmp_path / "site")
    assert fetch.main(["ov2295"]) == 0
