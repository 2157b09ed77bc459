import doctest
import re
import tomllib
from pathlib import Path

import pytest
from helpers import shared
from matplotlib import pyplot

import cnblocks as cnb

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()]
PUBLIC = {
    f"{module}.{name}": getattr(getattr(cnb, module), name)
    for module in cnb.__all__
    if module != "__version__"
    for name in getattr(cnb, module).__all__
}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.gcf().canvas.draw())
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), names)
    assert names["rna" if page.name == "rna.md" else "adata"].n_obs > 0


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
