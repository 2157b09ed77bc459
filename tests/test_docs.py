import re
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

import cnblocks as cnb

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.gcf().canvas.draw())
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), names)
    assert names["adata"].n_obs > 0


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"^   (\w+\.\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    modules = [name for name in cnb.__all__ if name != "__version__"]
    assert listed == {f"{module}.{name}" for module in modules for name in getattr(cnb, module).__all__}


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == version
