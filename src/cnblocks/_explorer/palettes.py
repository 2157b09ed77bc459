"""The explorer's colours. Readers with any of the three kinds of colour blindness can tell those of a legend apart."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

# Okabe and Ito's palette, for the categories of an annotation.
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#f0e442", "#56b4e9", "#d55e00", "#cc79a7", "#000000")


class Palette(NamedTuple):
    """Classes of values, each from its `lowest` value up to that of the next."""

    labels: tuple[str, ...]
    colours: tuple[str, ...]
    lowest: tuple[float, ...]

    def colour_of(self, value: float) -> str:
        """The colour of the class that has this value."""
        return self.colours[bisect_right(self.lowest, value) - 1]


# The field's usual hues. Gains get ever darker, so that a blend of two never looks like a loss.
COPY_NUMBER = Palette(
    labels=("0", "1", "2", "3", "4", "5", "6", "7 to 9", "10 or more"),
    colours=("#2f7fc1", "#92c5f0", "#d6d6d6", "#fdd07a", "#f5923e", "#d4501e", "#9e1414", "#5c1457", "#111111"),
    lowest=(0, 1, 2, 3, 4, 5, 6, 7, 10),
)
RESIDUAL = Palette(
    labels=("-3 or less", "-2", "-1", "0", "+1", "+2", "+3 or more"),
    colours=("#08306b", "#2166c0", "#6bb0e8", "#dcdcdc", "#f5a040", "#cf4a14", "#701010"),
    lowest=(-math.inf, -2, -1, 0, 1, 2, 3),
)
# Its values are those of `imbalance`. A mirrored imbalance is orange in some cells and blue in others.
IMBALANCE = Palette(
    labels=("A only (LOH)", "A > B", "A = B", "A < B", "B only (LOH)", "no copies"),
    colours=("#b34700", "#fdb863", "#d6d6d6", "#80b8ee", "#1a55b0", "#111111"),
    lowest=(-2, -1, 0, 1, 2, 3),
)


def imbalance(a: int, b: int) -> int:
    """A number for a pair of alleles: from -2 for only A to 2 for only B, and 3 for no copies at all."""
    if a == b:
        return 3 if a == 0 else 0
    degree = 2 if min(a, b) == 0 else 1
    return degree if b > a else -degree
