"""Colours of states, and of the categories of a column."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata import slots
from cnblocks._adata.annotations import Axis, column, groups
from cnblocks._adata.coding import Coding
from cnblocks._model.runs import Array

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

MISSING = "#FFFFFF"
_COPY_NUMBER = (
    *("#3182BD", "#9ECAE1", "#CCCCCC", "#FDCC8A", "#FC8D59", "#E34A33"),
    *("#B30000", "#980043", "#DD1C77", "#DF65B0", "#C994C7", "#D4B9DA"),
)
_UNCHANGED = "#E2E2E2"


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

        ax.imshow(
            states,
            cmap=ListedColormap(self.colours).with_extremes(bad=MISSING),
            vmin=self.coding.states[0] - 0.5,
            vmax=self.coding.states[-1] + 0.5,
            # Any smoothing would blend neighbours into a state that no cell has.
            interpolation="none",
            interpolation_stage="data",
            aspect="auto",
            extent=extent,
        )


def category_colours(adata: AnnData, axis: Axis, name: str) -> dict[str, str]:
    """The colours in `uns`, or else new ones, which are then stored there for scanpy to use too."""
    colours = slots.colours_by_label(adata, axis, name)
    if not colours:
        labels = groups(adata, axis, name, keep_unused=True).categories
        colours = dict(zip(labels, _default_colours(len(labels)), strict=True))
        if not adata.is_view and isinstance(column(adata, axis, name).dtype, pd.CategoricalDtype):
            slots.put_colours(adata, axis, name, colours)
    return colours


def annotation_colours(adata: AnnData, axis: Axis, name: str) -> tuple[Array, dict[str, Any]]:
    """An RGBA colour for each item of a column of categories or numbers, and the legend."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, to_rgba_array

    values = column(adata, axis, name)
    if values.dtype.kind in "iuf" and values.nunique() > 2:
        numbers = np.ma.masked_invalid(values.to_numpy(dtype=float, na_value=np.nan))
        scale, ramp = Normalize(numbers.min(), numbers.max()), colormaps["viridis"].with_extremes(bad=MISSING)
        legend = {f"{value:.3g}": ramp(scale(value)) for value in np.linspace(numbers.min(), numbers.max(), 4)}
        return np.asarray(ramp(scale(numbers))), legend
    labels, colours = groups(adata, axis, name), category_colours(adata, axis, name)
    used = {label: colours[label] for label in labels.categories}
    return to_rgba_array([*used.values(), MISSING])[labels.codes], used


def _default_colours(n: int) -> list[str]:
    from matplotlib import color_sequences, rcParams
    from matplotlib.colors import to_hex

    palette = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if len(palette) < n:
        # Each hue comes in several shades: use one shade of them all before the next.
        pairs, fours = color_sequences["tab20"], color_sequences["tab20b"]
        palette = [*pairs[::2], *pairs[1::2], *fours[::4], *fours[2::4], *fours[1::4], *fours[3::4]]
    return [to_hex(palette[i % len(palette)]) for i in range(n)]


def _ramp(name: str, low: float, high: float, n: int) -> list[str]:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colormaps[name](float(level))) for level in np.linspace(low, high, n)]
