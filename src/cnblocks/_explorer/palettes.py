"""The explorer's colours: those of the plots, and others that readers with any colour blindness can tell apart."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.coding import Coding
from cnblocks._drawing.colours import StatePalette
from cnblocks._drawing.pictures import PAIR_COLOURS, class_of_pair, class_of_phase
from cnblocks._model.arrays import Array

# Okabe and Ito's palette, for the categories of an annotation.
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#f0e442", "#56b4e9", "#d55e00", "#cc79a7", "#000000")


class Palette(NamedTuple):
    """Classes of values. `place_of` takes the values' copies as (values, 1 or 2), and gives the class of each."""

    colours: dict[str, Any]  # by the label of the class
    place_of: Callable[[Array], Array]


def of_states(coding: Coding) -> Palette:
    """The colours that the plots give to these copy numbers or residuals."""
    return Palette(StatePalette(coding).legend(with_missing=False), partial(_place_among, coding.states))


def _place_among(lowest: Array, copies: Array) -> Array:
    """Each value's class, where a class reaches from its `lowest` value to the next. The first has all below it too."""
    return np.searchsorted(lowest[1:], copies[:, 0], side="right")


def _place_of_imbalance(pairs: Array) -> Array:
    """Each pair's place in `SAFE_IMBALANCE`."""
    return np.where(pairs.any(axis=1), class_of_phase(*pairs.T), len(SAFE_IMBALANCE.colours) - 1)


PAIRS = Palette(PAIR_COLOURS, lambda pairs: class_of_pair(*pairs.T))
# The field's usual hues, but gains get ever darker.
SAFE_COPY_NUMBER = Palette(
    {"0": "#2f7fc1", "1": "#92c5f0", "2": "#d6d6d6", "3": "#fdd07a", "4": "#f5923e", "5": "#d4501e", "6": "#9e1414"}
    | {"7 to 9": "#5c1457", "10 or more": "#111111"},
    partial(_place_among, np.array([0, 1, 2, 3, 4, 5, 6, 7, 10])),
)
# A mirrored imbalance is orange in some cells and blue in others.
SAFE_IMBALANCE = Palette(
    {"A only": "#b34700", "A > B": "#fdb863", "A = B": "#d6d6d6", "A < B": "#80b8ee", "B only": "#1a55b0"}
    | {"no copies": "#111111"},
    _place_of_imbalance,
)
