"""The pictures that a page switches between, each as runs of a code into a table of its values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cnblocks._adata.reading.coding import Coding
from cnblocks._drawing.colours import MISSING
from cnblocks._drawing.pictures import RESIDUAL_CAP
from cnblocks._explorer.palettes import PAIRS, SAFE_COPY_NUMBER, SAFE_IMBALANCE, Palette, of_states
from cnblocks._explorer.segments import Segments
from cnblocks._model.arrays import Array


def layers_of(segments: Segments, coding: Coding, *, has_alleles: bool, primary_is: str | None) -> list[dict[str, Any]]:
    """The totals, any alleles, and the decomposition if `primary_is` says what its primary variation is."""
    copy_numbers, cap = (of_states(coding), SAFE_COPY_NUMBER), coding.max_state
    total = _layer(segments, segments.total, segments.total_differs, copy_numbers, str)
    layers = [{"name": "total", "title": "Copy number", "about": "The total copy number, as called.", **total}]
    if has_alleles:
        # As one complex number, a pair is as quick to count as a single value.
        pairs = segments.allele_a + 1j * segments.allele_b
        alleles = _layer(segments, pairs, segments.alleles_differ, (PAIRS, SAFE_IMBALANCE), "{}|{}".format)
        layers.append({"name": "alleles", "title": "Alleles A|B", "about": "The copies of each allele.", **alleles})
    if primary_is is not None:
        capped = f" Copy numbers above {cap} count as {cap}."
        nowhere = np.zeros_like(segments.total_differs)
        primary = _layer(segments, segments.primary, nowhere, copy_numbers, partial(_capped, cap))
        layers.append({"name": "primary", "title": "Primary", "about": primary_is + capped, **primary})
        signed = of_states(Coding(RESIDUAL_CAP, signed=True))
        residual = _layer(segments, segments.residual, np.abs(segments.residual) > 0, (signed, signed), _signed)
        about = "The called copy number minus the primary one."
        layers.append({"name": "residual", "title": "Residual", "about": about + capped, **residual})
    return layers


def _layer(
    segments: Segments, values: Array, differs: Array, palettes: tuple[Palette, Palette], in_words: Callable[..., str]
) -> dict[str, Any]:
    """The runs of `values`, which has an entry for each segment, with their table. Code 0 is missing.

    Of the `palettes`, the first is the usual one, and the second is safe for colour-blind readers.
    """
    codes, distinct = pd.factorize(values, sort=True)
    codes += 1
    begins_row = segments.start == 0
    begins = begins_row.copy()
    begins[1:] |= (codes[1:] != codes[:-1]) | (differs[1:] != differs[:-1])

    parts = [distinct.real, distinct.imag] if np.iscomplexobj(values) else [distinct]
    copies = np.column_stack(parts).astype(int)
    is_drawn = np.bincount(codes[segments.is_cell], minlength=len(copies) + 1) > 0
    usual, safe = (_colouring(palette, copies, is_drawn) for palette in palettes)
    return {
        "offsets": np.append(np.flatnonzero(begins_row[begins]), begins.sum()),
        "starts": segments.start[begins],
        "codes": codes[begins],
        "differs": differs[begins],
        "values": [{"text": "missing"}, *({"text": in_words(*each), "copies": each} for each in copies.tolist())],
        "palettes": {"usual": usual, "safe": safe},
    }


def _colouring(palette: Palette, copies: Array, is_drawn: Array) -> dict[str, Any]:
    """The colour of each code, and a legend of the classes whose codes are drawn."""
    from matplotlib.colors import to_hex

    classes = [*palette.colours.items(), ("missing", MISSING)]
    entries = [{"text": text, "colour": to_hex(colour)} for text, colour in classes]
    class_of_code = np.append(len(classes) - 1, palette.place_of(copies))
    return {
        "colours": [entries[place]["colour"] for place in class_of_code],
        "legend": [entries[place] for place in np.unique(class_of_code[is_drawn])],
    }


def _capped(cap: int, copies: int) -> str:
    return f"{copies} or more" if copies == cap else str(copies)


def _signed(residual: int) -> str:
    return f"{residual:+d}" if residual else "0"
