"""Colours of states, and of the categories of a column."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection
from itertools import cycle, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import Axis, column, groups
from cnblocks._adata.palette import default_colours
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.store import slots
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.patients import Study
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

MISSING = "#FFFFFF"
# The field's usual colours for 0 to 11 copies, as in HMMcopy's heatmaps.
_COPY_NUMBER = (
    *("#3182BD", "#9ECAE1", "#CCCCCC", "#FDCC8A", "#FC8D59", "#E34A33"),
    *("#B30000", "#980043", "#DD1C77", "#DF65B0", "#C994C7", "#D4B9DA"),
)
_UNCHANGED = "#E2E2E2"
_RAMPS = ("viridis", "magma", "bone", "copper", "cool")


class Bar(NamedTuple):
    """A column of `obs` or `var` as a strip of colours."""

    colours: Array  # (items, 4): RGBA
    legend: dict[str, Any]


class StatePalette(NamedTuple):
    coding: Coding

    @property
    def title(self) -> str:
        return "Residual" if self.coding.signed else "Copy number"

    @property
    def colours(self) -> list[str]:
        top = self.coding.max_state
        if self.coding.signed:
            losses, gains = (_ramp(name, 0.5, 1, top) for name in ("Blues", "OrRd"))
            return [*losses[::-1], _UNCHANGED, *gains]
        return [*_COPY_NUMBER[: top + 1], *_ramp("Greens", 0.4, 1, max(top + 1 - len(_COPY_NUMBER), 0))]

    def legend(self, *, with_missing: bool) -> dict[str, str]:
        labels = [f"{state:+d}" if self.coding.signed and state else str(state) for state in self.coding.states]
        if self.coding.signed:
            labels[0], labels[-1] = f"{labels[0]} or less", f"{labels[-1]} or more"
        else:
            labels[-1] += "+"
        return dict(zip(labels, self.colours, strict=True)) | ({"missing": MISSING} if with_missing else {})

    def draw(self, ax: Axes, states: Array, extent: tuple[float, float, float, float]) -> None:
        from matplotlib.colors import ListedColormap

        limits = (self.coding.states[0] - 0.5, self.coding.states[-1] + 0.5)
        paint(ax, states, ListedColormap(self.colours), limits, extent)


def paint(
    ax: Axes, values: Array, colours: Any, limits: tuple[float, float], extent: tuple[float, float, float, float]
) -> None:
    """Draw a matrix in a colour map whose ends stand for `limits`."""
    ax.imshow(
        values,
        cmap=colours.with_extremes(bad=MISSING),
        vmin=limits[0],
        vmax=limits[1],
        # Any smoothing would blend neighbours into a state that no cell has.
        interpolation="none",
        interpolation_stage="data",
        aspect="auto",
        extent=extent,
    )


def category_colours(adata: AnnData, axis: Axis, name: str, taken: Collection[str] = ()) -> dict[str, str]:
    """The colours in `uns`, or else new ones, which are then stored there for scanpy to use too.

    Those `taken` by other columns of the figure are avoided, unless the user chose them.
    """
    from matplotlib.colors import to_hex

    colours = slots.colours_by_label(adata, axis, name)
    taken = [to_hex(colour) for colour in taken]
    labels = groups(adata, axis, name, as_stored=True).categories
    stored = [to_hex(colour) for colour in colours.values()]
    must_give_way = not set(stored).isdisjoint(taken) and _are_defaults(stored)
    if colours and not must_give_way:
        return colours
    palette = _unlike(taken, len(labels)) if taken else _default_palette(adata, axis, name)
    new = dict(zip(labels, palette, strict=True))
    if not colours and not adata.is_view and isinstance(column(adata, axis, name).dtype, pd.CategoricalDtype):
        slots.put_colours(adata, axis, name, new)
    return new


def _default_palette(adata: AnnData, axis: Axis, name: str) -> list[str]:
    """A colour for each category. Those of a study's clones begin anew with each patient, as in its own plots."""
    labels = groups(adata, axis, name, as_stored=True)
    patient = np.zeros(len(labels.categories))
    if axis == "obs" and (key := name.removesuffix("_sub")) in study_keys(adata):
        patient = Study.stored(adata, key).of_groups(labels)
    palettes = {code: iter(default_colours(n)) for code, n in Counter(patient).items()}
    return [next(palettes[code]) for code in patient]


def bar_colours(adata: AnnData, of_cells: list[str], of_bins: list[str]) -> tuple[dict[str, Bar], dict[str, Bar]]:
    """The bars of both axes, each with a palette of its own."""
    taken: list[str] = []
    return _bars(adata, "obs", of_cells, taken), _bars(adata, "var", of_bins, taken)


def _bars(adata: AnnData, axis: Axis, names: list[str], taken: list[str]) -> dict[str, Bar]:
    """A bar for each column. The colours of its categories avoid those `taken`, and are added to them."""
    from matplotlib.colors import to_rgba_array

    bars, ramps = {}, cycle(_RAMPS)
    for name in dict.fromkeys(names):
        values = column(adata, axis, name)
        if values.dtype.kind in "iuf" and values.nunique() > 2:
            bars[name] = _bar_of_numbers(values, next(ramps))
            continue
        labels, colours = groups(adata, axis, name), category_colours(adata, axis, name, taken)
        legend = {label: colours[label] for label in labels.categories}
        taken.extend(legend.values())
        bars[name] = Bar(to_rgba_array([*legend.values(), MISSING])[labels.codes], legend)
    return bars


def shades(colours: Array, subclone: Array, order: Array) -> Array:
    """Each cell's RGBA colour in a shade. Neighbouring subclones take turns at a lighter and a darker one."""
    begins_subclone = np.append(True, np.diff(subclone[order]) != 0)
    is_dark = np.empty(len(order), dtype=bool)
    is_dark[order] = np.cumsum(begins_subclone) % 2 == 0
    darker, lighter = 0.6 * colours[:, :3], 0.6 + 0.4 * colours[:, :3]
    shaded = np.where(is_dark[:, None], darker, lighter)
    shaded[subclone < 0] = 1  # white
    return np.column_stack([shaded, colours[:, 3]])


def _bar_of_numbers(values: pd.Series, ramp_name: str) -> Bar:
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    numbers = np.ma.masked_invalid(values.to_numpy(dtype=float, na_value=np.nan))
    scale = Normalize(numbers.min(), numbers.max())
    ramp = colormaps[ramp_name].with_extremes(bad=MISSING)
    legend = {f"{value:.3g}": ramp(scale(value)) for value in np.linspace(numbers.min(), numbers.max(), 4)}
    return Bar(np.asarray(ramp(scale(numbers))), legend)


def _are_defaults(colours: list[str]) -> bool:
    """Whether these colours come from our palette or scanpy's, and so were not chosen by the user."""
    from matplotlib.colors import to_hex

    scanpy = getattr(sys.modules.get("scanpy.plotting"), "palettes", None)
    palettes = [getattr(scanpy, name, ()) for name in ("default_20", "default_28", "default_102")]
    return any(
        set(colours) <= set(map(to_hex, palette))
        for palette in (default_colours(40), default_colours(len(colours)), *palettes)
    )


def _unlike(taken: list[str], n: int) -> list[str]:
    """`n` colours, each the one of a grid that lies furthest from those taken or chosen, white and black."""
    from matplotlib.colors import to_hex, to_rgba_array

    grid = np.array(list(product(np.linspace(0.15, 0.88, 7), repeat=3)))
    weight = np.array([3, 4, 2])  # roughly, how much the eye makes of each channel
    others = to_rgba_array([*taken, "white", "black"])[:, :3]
    room = ((grid[:, None] - others) ** 2 @ weight).min(axis=1)
    chosen = []
    for _ in range(n):
        chosen.append(grid[room.argmax()])
        room = np.minimum(room, (grid - chosen[-1]) ** 2 @ weight)
    return [to_hex(tuple(colour)) for colour in chosen]


def _ramp(name: str, low: float, high: float, n: int) -> list[str]:
    """`n` colours from a stretch of a colour map."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colormaps[name](float(level))) for level in np.linspace(low, high, n)]
