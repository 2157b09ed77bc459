import doctest
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import shared
from matplotlib import pyplot
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()]
PUBLIC = {
    f"{module}.{name}": getattr(getattr(cnb, module), name)
    for module in cnb.__all__
    if module != "__version__"
    for name in getattr(cnb, module).__all__
}


def agrees(adata, found, true="true_clone"):
    has_label = adata.obs[found].notna()
    return adjusted_rand_score(adata.obs[true][has_label], adata.obs[found][has_label]) > 0.95


def readme(adata, **_):
    assert agrees(cnb.io.read("result.h5ad"), "clone")
    assert f"{adata.obs['true_clone'].nunique()} clones in {adata.n_obs} cells" in Path("report.html").read_text()


def alleles(adata, **_):
    assert agrees(adata, "clone")
    assert adata.obs["clone"].nunique() == 3  # two of them have the same totals


def clones(adata, **_):
    assert agrees(adata, "clone")
    assert np.nanmean(adata.layers["clone_sub_residual"] == 0) > 0.95


def defaults(adata, **_):
    assert (adata.obs["cnsbm"].nunique(), list(adata.obs["clone"].cat.categories)) == (2, ["A", "1", "2"])
    assert "A:" in adata.uns["phylogeny"]["newick"]


def explorer(adata, **_):
    assert Path("explore.html").read_text(encoding="utf-8") == cnb.pl.explore(adata).html
    assert agrees(adata, "clone")


def stored_format(adata, fit, **_):
    row = fit["block_state"][list(fit["cell_clusters"]).index("1")]
    assert np.mean(row[adata.var["cnsbm_bins"].cat.codes] == np.nanmedian(adata[adata.obs["cnsbm"] == "1"].X, 0)) > 0.9


def inputs(adata, **_):
    read = cnb.io.read("segments.csv", obs="clinical.csv")
    assert (set(read.X.ravel()), list(read.obs["age"])) == ({3}, [54])
    assert np.isnan(adata.X).any()
    assert np.isfinite(adata.obsm["X_pca"]).all()


def large_data(adata, **_):
    saved = cnb.io.read("cells.zarr")
    assert agrees(saved, "clone")
    np.testing.assert_array_equal(saved.layers["cnsbm_primary"] + saved.layers["cnsbm_residual"], saved.X.clip(max=11))


def phylogeny(adata, **_):
    assert list(cnb.get.branches(adata)["event"]).count("WGD") == 1
    assert set(re.findall(r"cell\d+", Path("tables/cells.nwk").read_text())) == set(adata.obs_names)


def instability(adata, rates, fitness, **_):
    unstable = adata.obs["clone"][adata.obs["true_clone"] == "clone2"].mode()[0]
    assert rates.set_index("clone")["chromosome_rate"][unstable] == pytest.approx(2, abs=0.3)
    assert ((fitness["lower"] <= 0) & (fitness["upper"] >= 0)).all()


def quality(adata, **_):
    assert list(adata.obs["clone"].isna()) == [False, True] * 300
    assert (adata.obs["clone_status"][::2] == "replicating").mean() == pytest.approx(0.2, abs=0.05)


def rna(rna, **_):
    assert agrees(rna, "clone")
    assert (rna.obs["clone"] == "normal").mean() == pytest.approx(0.2, abs=0.05)


def study(study, patients, shared, clones, **_):
    assert list(patients["n_clones"]) == [3] * 4
    assert (shared["n_patients"].max(), clones.n_obs) == (4, 12)
    assert all(agrees(study[study.obs["patient"] == name], "clone") for name in patients["patient"])


def settings(adata, table, **_):
    assert table["icl"].is_monotonic_increasing
    assert agrees(adata, "clone")


# What each page's snippets are there to show. These get the names that the snippets have defined.
PROMISES = {f"{check.__name__}.md": check for check in (alleles, clones, defaults, explorer, inputs, phylogeny, study)}
PROMISES |= {"README.md": readme, "format.md": stored_format, "large-data.md": large_data}
PROMISES |= {"instability.md": instability, "quality.md": quality, "rna.md": rna, "settings.md": settings}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.gcf().canvas.draw())
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), names)
    PROMISES[page.name](**names)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    examples = PUBLIC[name].__doc__.partition("Examples\n")[2]
    assert f"cnb.{name}(" in examples
    if name.startswith("datasets.sa"):
        monkeypatch.setenv("CNBLOCKS_DATA_DIR", str(shared("data/dlp")))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.gcf().canvas.draw())
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(examples, {}, name, None, 0))
    assert result.failed == 0


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"^   (\w+\.\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    assert listed == set(PUBLIC)


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == version
