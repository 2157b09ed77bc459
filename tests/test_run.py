import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import snapshot
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = pytest.mark.usefixtures("remembered")
QUICK = ["--refine", "off", "--n-cell-clusters", "3"]


@pytest.fixture
def cells(tmp_path, monkeypatch):
    """Three clones, two of which differ only in their alleles."""
    monkeypatch.chdir(tmp_path)
    adata = cnb.datasets.simulate(
        90, 460, n_clones=3, alleles=True, n_allelic_clones=1, cell_events=0.3, boundary_noise=0
    )
    adata.obs["site"] = ["=liver", "lung", "lung"] * 30
    adata.write_h5ad("cells.h5ad")
    return adata


def run(*arguments):
    return main(["run", *arguments])


def contents(folder):
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def test_one_command_gives_the_best_fit_the_tree_the_tables_and_the_report(cells):
    Path("genes.bed").write_text("8\t128747679\t128753674\tMYC\n17\t7565096\t7590856\tTP53\n")
    assert run("cells.h5ad", "-o", "new/out", "--by", "site", "--genes", "genes.bed", "--gene-names", "MYC") == 0
    adata = ad.read_h5ad("new/out/result.h5ad")
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) == 1
    assert adata.uns["cnsbm"]["params"]["n_bin_clusters"] == "auto"
    assert {"cnsbm_residual", "cnsbm_primary_a"} <= set(adata.layers)
    assert sorted(path.name for path in Path("new/out").iterdir()) == sorted(adata.uns["cnblocks"]["outputs"])
    assert Path("new/out/phylogeny.nwk").read_text().strip() == adata.uns["phylogeny"]["newick"]
    shares = pd.read_csv("new/out/clone_prevalence.csv")
    assert shares.groupby("sample")["n_cells"].sum().to_dict() == {"'=liver": 30, "lung": 60}
    assert list(pd.read_csv("new/out/clone_genes.csv")["gene"]) == ["MYC"] * 3
    for name in ("phylogeny_branches", "clone_differences"):
        assert {"chrom", "genes"} <= set(pd.read_csv(f"new/out/{name}.csv"))
    page = Path("new/out/report.html").read_text()
    assert all(words in page for words in ("3 clones in 90 cells", 'id="prevalence"', 'id="genes"', "cells.h5ad"))
    assert 'href="explore.html"' in page
    assert "<script" not in page


@pytest.mark.slow
def test_a_bulk_cohort_gets_two_stages_and_replaces_an_earlier_run(cells):
    assert run("cells.h5ad", "-o", "out", "--by", "site", "--no-alleles", *QUICK) == 0
    assert "alleles" not in ad.read_h5ad("out/result.h5ad").uns["phylogeny"]["params"]
    Path("out/clone_genes.csv").write_text("mine")
    shutil.copy("out/result.h5ad", "earlier.h5ad")
    assert run("earlier.h5ad", "-o", "out", "--bulk", "--lazy", *QUICK) == 0
    adata = ad.read_h5ad("out/result.h5ad")
    np.testing.assert_array_equal(adata.X, cells.X)
    assert "cnsbm_residual" in adata.obs
    assert not {"clone", "phylogeny"} & set(adata.uns)
    assert {path.name for path in Path("out").iterdir()} == {*adata.uns["cnblocks"]["outputs"], "clone_genes.csv"}
    assert "3 clusters in 90 samples" in Path("out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("n_cells", "flags"), [(1, []), (10, []), (1, ["--bulk"])])
def test_a_few_cells_need_no_flag(cells, n_cells, flags):
    cells[:n_cells].to_df().to_csv("calls.csv")
    assert run("calls.csv", "-o", "out", *flags) == 0
    assert len(pd.read_csv("out/cnsbm_cells.csv")) == n_cells
    assert f" in {n_cells} {'sample' if flags else 'cell'}" in Path("out/report.html").read_text()


def test_without_coordinates_it_gives_the_clones_and_says_what_is_missing(cells):
    ad.AnnData(cells.X).write_h5ad("bare.h5ad")
    assert run("bare.h5ad", "-o", "out", *QUICK) == 0
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "clone_sub_summary.csv",
        "clone_summary.csv",
        "cnsbm_cells.csv",
        "explore.html",
        "report.html",
        "result.h5ad",
    ]
    assert "no phylogeny" in Path("out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["read counts", "alleles disagree", "alleles empty"])
def test_it_uses_what_the_input_allows(cells, fault):
    if fault == "read counts":
        cells.X = np.random.default_rng(0).poisson(300, cells.shape)
    for name in ("allele_a", "allele_b") * (fault != "read counts"):
        cells.layers[name] = np.full(cells.shape, 3 if fault == "alleles disagree" else np.nan)
    cells.write_h5ad("odd.h5ad")
    assert run("odd.h5ad", "-o", "out", "--sex", "female", *QUICK) == 0
    params, page = ad.read_h5ad("out/result.h5ad").uns["cnsbm"]["params"], Path("out/report.html").read_text()
    assert (params.get("layer"), "alleles" in params) == (("state", True) if fault == "read counts" else (None, False))
    assert ("1 warning below" in page) == (fault != "alleles empty")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv -o new/out", "no such file"),
        ("cells.h5ad -o out --by absent", "no column 'absent'"),
        ("cells.h5ad -o out --by clone", "will hold a result"),
        ("cells.h5ad -o out --split site", "`--split` needs another column as `--by`"),
        ("cells.h5ad -o out --genes absent.gtf", "no such file"),
        ("cells.h5ad -o out --gene-names MYC", "`--gene-names` needs `--genes`"),
        ("cells.h5ad -o out --bulk --n-clones 3", "`--bulk`"),
        ("cells.h5ad -o out --n-clones 300", "90 cells cannot form 300 clones. Lower `--n-clones`"),
        ("cells.h5ad -o cells.h5ad", "is a file"),
        ("cells.h5ad -o cells.h5ad/out", "is a file"),
    ],
)
def test_a_mistake_shows_before_the_fit_and_writes_nothing(cells, capsys, monkeypatch, arguments, message):
    cells.obs["clone"] = "mine"
    cells.write_h5ad("cells.h5ad")
    monkeypatch.setattr("cnblocks.tl._run._analyse_cells", lambda *_, **__: pytest.fail("the fit began"))
    before = contents(".")
    assert run(*arguments.split()) == 1
    assert message in capsys.readouterr().err
    assert contents(".") == before


@pytest.mark.parametrize(
    "arguments",
    [
        "run out/result.h5ad -o out",
        "run link.h5ad -o out",
        "run cells.h5ad -o out --obs out/cnsbm_cells.csv",
        "run cells.zarr -o cells.zarr/out",
        "fit cells.h5ad -o out/../cells.h5ad",
        "fit link.h5ad -o out/result.h5ad",
    ],
)
def test_an_input_is_never_replaced(cells, capsys, arguments):
    Path("out").mkdir()
    shutil.copy("cells.h5ad", "out/result.h5ad")
    Path("link.h5ad").symlink_to("out/result.h5ad")
    cells.obs.to_csv("out/cnsbm_cells.csv")
    cnb.io.write(cells, "cells.zarr")
    before = contents(".")
    assert main(arguments.split()) == 1
    assert "would replace or change the input" in capsys.readouterr().err
    assert contents(".") == before


@pytest.mark.slow
def test_replaced_files_keep_their_permissions(cells):
    Path("out").mkdir()
    private = [Path("out", name) for name in ("result.h5ad", "report.html", "cnsbm_cells.csv")]
    cnb.io.write(cells, private[0])
    for path in private:
        path.touch()
        path.chmod(0o640)
    assert run("cells.h5ad", "-o", "out", *QUICK) == 0
    assert [path.stat().st_mode & 0o777 for path in private] == [0o640] * 3


@pytest.mark.slow
@pytest.mark.parametrize("step", ["saving", "moving", "a folder in the way"])
def test_a_late_failure_leaves_an_earlier_run_whole(cells, monkeypatch, step):
    Path("out").mkdir()
    Path("out/report.html").write_text("earlier")
    rename, calls = Path.rename, []

    def fail(*_, **__):
        raise OSError("No space left on device")

    def fail_once(source, target):
        if target.parent == Path("out"):
            calls.append(source)
            if len(calls) == 5:
                fail()
        return rename(source, target)

    if step == "saving":
        monkeypatch.setattr(ad.AnnData, "write_h5ad", fail)
    elif step == "moving":
        monkeypatch.setattr(Path, "rename", fail_once)
    else:
        Path("out/clone.seg").mkdir()
    before = contents(".")
    assert run("cells.h5ad", "-o", "out", *QUICK) == 1
    assert contents(".") == before


@pytest.mark.slow
def test_the_functions_do_what_the_command_does(cells):
    # These cells have lost an X. Without the sex, the command's report would repeat a warning that names its flag.
    assert run("cells.h5ad", "-o", "out", "--by", "site", "--refine", "off", "--seed", "2", "--sex", "female") == 0
    adata = cnb.io.read("cells.h5ad")
    cnb.tl.run(adata, refine="off", rng=2, sex="female")
    cnb.io.write_results(adata, "mine", by="site", inputs=["cells.h5ad"])
    theirs, mine = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("out", "mine"))
    assert set(mine) == set(theirs)
    assert [name for name in mine if mine[name] != theirs[name] and name != "result.h5ad"] == []


def test_a_failed_run_leaves_the_anndata_as_it_was(cells, monkeypatch):
    before = snapshot(cells)
    with pytest.raises(ValueError, match="`tol` must"):
        cnb.tl.run(cells, max_missing=0, tol=-1)
    monkeypatch.setattr("cnblocks.tl._phylogeny.infer_history", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cnb.tl.run(cells, refine="off")
    assert snapshot(cells) == before


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"two_stage": True}, {"mask_obs": np.arange(90) > 9, "max_state": 3}])
def test_the_whole_analysis_equals_its_steps_and_replaces_an_earlier_one(cells, options):
    settings = {"refine": "off", "alleles": True, "n_bin_clusters": 10} | options
    steps = cells.copy()
    cnb.tl.run(cells, refine="off", n_cell_clusters=2, n_clones=2, sex="female")
    cnb.tl.run(cells, sex="female", **settings)
    (cnb.tl.two_stage if settings.pop("two_stage", False) else cnb.tl.cnsbm)(steps, n_cell_clusters="auto", **settings)
    cnb.tl.clones(steps)
    cnb.tl.phylogeny(steps, sex="female")
    pd.testing.assert_frame_equal(cells.obs, steps.obs)
    pd.testing.assert_frame_equal(cells.var, steps.var)
    for key in ("cnsbm", "clone", "phylogeny"):
        assert cells.uns[key]["params"] == steps.uns[key]["params"]
    assert cells.uns["phylogeny"]["newick"] == steps.uns["phylogeny"]["newick"]
