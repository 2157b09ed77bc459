"""What the body of a heatmap shows: states, allele-specific states, or fractions."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import layer_names
from cnblocks._adata.reading.remembered import values_of
from cnblocks._adata.reading.source import Source, naming_the_layer
from cnblocks._common.checks import check_count
from cnblocks._drawing.colours import MISSING, StatePalette, paint
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

AlleleColours = Literal["states", "phase"]

RESIDUAL_CAP = 4  # copies; more shades of a gain or a loss cannot be told apart
_HIGH_TOTAL = 7  # copies; from here on the pairs have no colours of their own
_WRITERS = {"_primary": "decompose", "_residual": "decompose", "_imputed": "impute"}
# CHISEL's colours, which are for unordered pairs. Their mirror images are green and blue.
_PAIRS = {
    **{(0, 0): "darkblue", (1, 0): "lightblue", (0, 1): "#4FA3D1"},
    **{(1, 1): "lightgray", (2, 0): "dimgray", (0, 2): "#1A1A1A"},
    **{(2, 1): "#F5EEA0", (1, 2): "#B8E6A0", (3, 0): "gold", (0, 3): "#5DB848"},
    **{(2, 2): "navajowhite", (3, 1): "orange", (1, 3): "#66CDB0", (4, 0): "#D96C00", (0, 4): "#12856B"},
    **{(3, 2): "salmon", (2, 3): "#9DB84A", (4, 1): "red", (1, 4): "#5E7A12", (5, 0): "darkred", (0, 5): "#1F4212"},
    **{(3, 3): "plum", (4, 2): "orchid", (2, 4): "#8F9FF0", (5, 1): "purple", (1, 5): "#4455E0"},
    **{(6, 0): "indigo", (0, 6): "#0B5470"},
}
_HIGH_PAIRS = {"7+, A > B": "#C2185B", "7+, A = B": "#A1887F", "7+, A < B": "#00BCD4"}
PAIR_COLOURS = {f"{a}|{b}": colour for (a, b), colour in _PAIRS.items()} | _HIGH_PAIRS
_PHASES = {"A-Hom": "#56941E", "A-Gained": "#94C773", "Balanced": "#D5D5D4", "B-Gained": "#7B52AE", "B-Hom": "#471871"}


class ClassPalette(NamedTuple):
    """Values are places in `classes`."""

    title: str
    classes: dict[str, str]

    def legend(self, *, with_missing: bool) -> dict[str, str]:
        return self.classes | ({"no alleles": MISSING} if with_missing else {})

    def draw(self, ax: Axes, values: Array, extent: tuple[float, float, float, float]) -> None:
        from matplotlib.colors import ListedColormap

        colours = list(self.classes.values()) or [MISSING]
        paint(ax, values, ListedColormap(colours), (-0.5, len(colours) - 0.5), extent)


class RampPalette(NamedTuple):
    title: str
    ramp: Any  # a matplotlib colour map
    limits: tuple[float, float]

    def legend(self, *, with_missing: bool) -> dict[str, Any]:
        steps = zip(np.linspace(*self.limits, 5), np.linspace(0, 1, 5), strict=True)
        swatches = {f"{value:.3g}": self.ramp(place) for value, place in steps}
        return swatches | ({"missing": MISSING} if with_missing else {})

    def draw(self, ax: Axes, values: Array, extent: tuple[float, float, float, float]) -> None:
        paint(ax, values, self.ramp, self.limits, extent)


class Picture(NamedTuple):
    values: Array
    palette: StatePalette | ClassPalette | RampPalette


def picture_of(adata: AnnData, source: Source, cells: Array, bins: Array, max_state: int | None) -> Picture:
    """The values of these cells and bins, as states or, in a layer that no fit read, as fractions."""
    values = _read(adata, source.layer, cells, bins)
    if max_state is not None:
        check_count("max_state", max_state)
    has_fractions = (np.abs(values - np.rint(values)) > 0).any()
    if source.layer is not None and not source.fitted and has_fractions:
        return _fractions(values, source.layer, max_state)
    signed = source.coding.signed
    coding = Coding(max_state or (RESIDUAL_CAP if signed else source.coding.max_state), signed)
    with naming_the_layer(adata, source):
        return Picture(coding.capped(values), StatePalette(coding))


def picture_of_alleles(
    adata: AnnData, source: Source, layers: tuple[str, str], cells: Array, bins: Array, colours: AlleleColours
) -> Picture:
    """The allele-specific states of these cells and bins, as classes."""
    total, a, b = (_read(adata, layer, cells, bins) for layer in (source.layer, *layers))
    with naming_the_layer(adata, source):
        source.coding.categories(total)  # raises unless these are copy numbers
    a, b = source.coding.alleles(total, a, b, beyond_cap=True)
    known = ~np.isnan(a)
    a, b = (allele[known].astype(np.intp) for allele in (a, b))
    if colours == "phase":
        codes, palette = class_of_phase(a, b), ClassPalette("Allelic imbalance", _PHASES)
    else:
        codes, palette = class_of_pair(a, b), ClassPalette("Copy number A|B", PAIR_COLOURS)

    # The legend lists only the classes that occur.
    occurs = np.bincount(codes, minlength=len(palette.classes)) > 0
    values = np.full(total.shape, np.nan, dtype=np.float32)
    values[known] = (np.cumsum(occurs) - 1)[codes]
    return Picture(values, palette._replace(classes=dict(compress(palette.classes.items(), occurs))))


def class_of_phase(a: Array, b: Array) -> Array:
    """Each pair's place among signals' five classes, from only A to only B."""
    steps_from_balance = np.where(np.minimum(a, b) == 0, 2, 1)
    return list(_PHASES).index("Balanced") + np.sign(b - a) * steps_from_balance


def class_of_pair(a: Array, b: Array) -> Array:
    """Each pair's place in `PAIR_COLOURS`."""
    place_of_pair = np.zeros((_HIGH_TOTAL, _HIGH_TOTAL), dtype=np.intp)
    for place, pair in enumerate(_PAIRS):
        place_of_pair[pair] = place
    if_low = place_of_pair[np.minimum(a, _HIGH_TOTAL - 1), np.minimum(b, _HIGH_TOTAL - 1)]
    if_high = len(_PAIRS) + 1 + np.sign(b - a)
    return np.where(a + b < _HIGH_TOTAL, if_low, if_high)


def _fractions(values: Array, layer: str, highest: int | None) -> Picture:
    """A picture on a continuous scale: green to purple for frequencies as in signals, blue to red for both signs."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap

    values = np.where(np.isfinite(values), values, np.nan)
    is_negative = values < 0
    if (values[is_negative] == -1).all():
        values[is_negative] = np.nan  # in a layer without other negative values, -1 marks a gap
    if np.nanmin(values) >= 0 and np.nanmax(values) <= 1:
        return Picture(
            values, RampPalette(layer, LinearSegmentedColormap.from_list("", list(_PHASES.values())), (0, 1))
        )
    # A few amplified bins must not wash out the rest.
    top = highest or float(np.nanquantile(np.abs(values), 0.99)) or float(np.nanmax(np.abs(values)))
    if np.nanmin(values) < 0:
        return Picture(values, RampPalette(layer, colormaps["coolwarm"], (-top, top)))
    return Picture(values, RampPalette(layer, colormaps["viridis"], (0, top)))


def _read(adata: AnnData, layer: str | None, cells: Array, bins: Array) -> Array:
    """The values of these cells and bins. If a tool would write the layer, the error for its absence names it."""
    for suffix, writer in _WRITERS.items():
        if layer is not None and layer.endswith(suffix) and layer not in layer_names(adata):
            raise KeyError(f"There is no layer {layer!r}. Run `cnblocks.tl.{writer}` first.")
    return values_of(adata, layer, cells, bins)
