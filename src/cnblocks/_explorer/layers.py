"""The pictures that a page switches between, each as runs of a code into a table of its values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cnblocks._explorer.palettes import COPY_NUMBER, IMBALANCE, RESIDUAL, Palette, imbalance
from cnblocks._explorer.segments import Segments
from cnblocks._model.arrays import Array

_MISSING: dict[str, Any] = {"text": "missing", "colour": "#ffffff", "copies": None}


def layers_of(segments: Segments, *, has_alleles: bool, primary_is: str | None) -> list[dict[str, Any]]:
    """The totals, any alleles, and the decomposition if `primary_is` says what its primary variation is."""
    total = _layer(segments, segments.total, segments.total_differs, COPY_NUMBER, _copy_number)
    layers = [{"name": "total", "title": "Copy number", "about": "The total copy number, as called.", **total}]
    if has_alleles:
        # As one complex number, a pair is as quick to count as a single value.
        pairs = segments.allele_a + 1j * segments.allele_b
        alleles = _layer(segments, pairs, segments.alleles_differ, IMBALANCE, _pair)
        layers.append({"name": "alleles", "title": "Alleles A|B", "about": "The copies of each allele.", **alleles})
    if primary_is is not None:
        primary = _layer(segments, segments.primary, np.zeros_like(segments.total_differs), COPY_NUMBER, _copy_number)
        layers.append({"name": "primary", "title": "Primary", "about": primary_is, **primary})
        residual = _layer(segments, segments.residual, np.abs(segments.residual) > 0, RESIDUAL, _residual)
        about = "The called copy number minus the primary one."
        layers.append({"name": "residual", "title": "Residual", "about": about, **residual})
    return layers


def _layer(
    segments: Segments, values: Array, differs: Array, palette: Palette, describe: Callable[[Any], dict[str, Any]]
) -> dict[str, Any]:
    """The runs of `values`, which has an entry for each segment, with their table and legend. Code 0 is missing."""
    codes, distinct = pd.factorize(values, sort=True)
    codes += 1
    begins_row = segments.start == 0
    begins = begins_row.copy()
    begins[1:] |= (codes[1:] != codes[:-1]) | (differs[1:] != differs[:-1])

    table = [describe(value) for value in distinct]
    in_use = {entry["colour"] for entry in table}
    legend = [
        {"text": text, "colour": colour}
        for text, colour in zip(palette.labels, palette.colours, strict=True)
        if colour in in_use
    ]
    if (codes[segments.is_cell] == 0).any():
        legend.append(_MISSING)
    return {
        "offsets": np.append(np.flatnonzero(begins_row[begins]), begins.sum()),
        "starts": segments.start[begins],
        "codes": codes[begins],
        "differs": differs[begins],
        "values": [_MISSING, *table],
        "legend": legend,
    }


def _copy_number(value: float) -> dict[str, Any]:
    return {"text": str(int(value)), "colour": COPY_NUMBER.colour_of(value), "copies": [int(value)]}


def _residual(value: float) -> dict[str, Any]:
    text = f"{int(value):+d}" if value else "0"
    return {"text": text, "colour": RESIDUAL.colour_of(value), "copies": [int(value)]}


def _pair(value: complex) -> dict[str, Any]:
    a, b = int(value.real), int(value.imag)
    return {"text": f"{a}|{b}", "colour": IMBALANCE.colour_of(imbalance(a, b)), "copies": [a, b]}
