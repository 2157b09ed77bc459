"""The bars beside the rows of a page: each a code for every row, into a table of texts and colours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, groups
from cnblocks._adata.palette import default_colours
from cnblocks._adata.store import slots
from cnblocks._drawing.colours import MISSING, shades
from cnblocks._explorer.palettes import CATEGORIES
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_IN_A_LEGEND = 12  # categories, about a line; hovering names any others
_N_LEGEND_STEPS = 4  # of a scale of numbers


def group_bar(adata: AnnData, name: str, title: str, cells: Array) -> dict[str, Any]:
    """The bar of the groups, in the colours that the plots give them. Their names are written on it."""
    labels = groups(adata, "obs", name)
    as_stored = groups(adata, "obs", name, as_stored=True).categories
    colours = slots.colours_by_label(adata, "obs", name) or dict(
        zip(as_stored, default_colours(len(as_stored)), strict=True)
    )
    return _bar(title, "group", labels.codes[cells], labels.categories, [colours[each] for each in labels.categories])


def subclone_bar(labels: pd.Categorical, colours_of_clones: Sequence[str], cells: Array) -> dict[str, Any]:
    """The bar of the subclones, in alternating shades of the colour of each one's clone."""
    from matplotlib.colors import to_rgba_array

    in_order = np.arange(len(labels.categories))
    colours = shades(to_rgba_array(colours_of_clones), in_order, in_order)
    return _bar("Subclone", "subclone", labels.codes[cells], labels.categories, colours)


def annotation_bar(adata: AnnData, name: str, title: str, cells: Array) -> dict[str, Any]:
    """The bar of any column of `obs`. Colours that are stored for its categories are kept."""
    values = column(adata, "obs", name)
    if values.dtype.kind in "iuf" and values.nunique() > 2:
        return _bar_of_numbers(title, values.to_numpy(dtype=float, na_value=np.nan)[cells])
    labels = groups(adata, "obs", name)
    names = labels.categories
    if stored := slots.colours_by_label(adata, "obs", name):
        colours = [stored[each] for each in names]
    elif len(names) <= len(CATEGORIES):
        colours = list(CATEGORIES[: len(names)])
    else:
        colours = default_colours(len(names))
    bar = _bar(title, "categories", labels.codes[cells], names, colours)
    return bar | {"legend": bar["values"][1:] if len(names) <= _MOST_IN_A_LEGEND else []}


def _bar_of_numbers(title: str, numbers: Array) -> dict[str, Any]:
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    codes, distinct = pd.factorize(np.where(np.isfinite(numbers), numbers, np.nan), sort=True)
    if len(distinct) == 0:
        return _bar(title, "categories", codes, [], [])
    ramp, scale = colormaps["viridis"], Normalize(distinct[0], distinct[-1])
    steps = np.linspace(distinct[0], distinct[-1], _N_LEGEND_STEPS)
    bar = _bar(title, "numbers", codes, [f"{value:.7g}" for value in distinct], ramp(scale(distinct)))
    legend = _entries([f"{value:.3g}" for value in steps], ramp(scale(steps)))
    return bar | {"legend": legend, "numbers": distinct}


def _bar(title: str, kind: str, codes: Array, texts: Sequence[str], colours: Any) -> dict[str, Any]:
    """A bar whose code 0 stands for a missing value."""
    values = _entries(["", *texts], [MISSING, *colours])
    return {"title": title, "kind": kind, "codes": codes.astype(np.int64) + 1, "values": values, "legend": []}


def _entries(texts: Sequence[str], colours: Any) -> list[dict[str, str]]:
    from matplotlib.colors import to_hex

    return [{"text": str(text), "colour": to_hex(colour)} for text, colour in zip(texts, colours, strict=True)]
