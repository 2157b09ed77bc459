import inspect
import subprocess
import sys

import pytest

import cnblocks as cnb

MODULES = (cnb.io, cnb.pp, cnb.tl, cnb.get, cnb.pl, cnb.datasets)
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
POSITIONAL = {"adata", "adata_ref", "path", "folder", "table", "n_cells", "n_bins", "n_genes", "mapping", "rna", "dna"}


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_are_keyword_only_and_documented(name):
    function = PUBLIC[name]
    headings = [line for line in inspect.getdoc(function).splitlines() if not line.startswith(" ")]
    documented = {word.strip("* ") for line in headings for word in line.split(",")}
    assert "Returns" in documented
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.name in documented
        assert parameter.kind != parameter.POSITIONAL_OR_KEYWORD or parameter.name in POSITIONAL


def test_importing_loads_no_heavy_library():
    heavy = {
        "jax",
        "scanpy",
        "sklearn",
        "matplotlib",
        "dask",
        "lifelines",
        "anndata",
        "pooch",
        "skbio",
        "bioframe",
        "jinja2",
    }
    script = f"import sys, cnblocks; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
