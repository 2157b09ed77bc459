"""Write a small table, read it, and look at what came of it."""

import warnings

import numpy as np
from helpers import integers

import cnblocks as cnb


def written(path, text):
    """Rows are given with spaces between fields and semicolons between lines."""
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text("".join("\t".join(row.split()) + "\n" for row in text.split(";")))
    return path


def read(path, **options):
    """The AnnData, and all that was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        adata = cnb.io.read(path, **options)
    return adata, " ".join(str(each.message) for each in caught)


def cells(adata, layer="state"):
    """Each cell's copy numbers by its name, with -1 for missing."""
    return dict(zip(adata.obs_names, integers(adata.layers[layer]).tolist(), strict=True))


def at(adata, chromosome, position, layer="state"):
    """Each cell's copy number at one base."""
    var = adata.var
    inside = (var["chr"].astype(str).str.removeprefix("chr") == chromosome) & (var["start"] <= position)
    (column,) = np.flatnonzero(inside & (var["end"] >= position))
    return {name: row[column] for name, row in cells(adata, layer).items()}
