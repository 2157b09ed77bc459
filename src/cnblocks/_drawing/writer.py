"""Names and events beside the points of a tree."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._drawing.figure import POINTS_PER_INCH, line_height, small_font
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"+": "#C0392B", "-": "#2874B8"}
_EVENT_FONT, _EVENT_LINE = 0.9, 0.85  # of the small font, and of its line
_MORE = " more"
_BEFORE_GENES = re.compile(r" (?=\()")


def more(n_events: int) -> str:
    """The words for events that are not written."""
    return f"+{n_events}{_MORE}"


def _style_of(label: str) -> dict[str, Any]:
    """The style of a label: gains in red, losses in blue, doublings in bold, and any other words in grey."""
    size = {"size": _EVENT_FONT * small_font()}
    if label.endswith(_MORE) or label.startswith("("):
        return size | {"alpha": 0.7}
    return size | ({"color": _COLOURS[label[0]]} if label[0] in _COLOURS else {"weight": "bold"})


class Writer:
    """Text beside a point of the data. Lengths are in points."""

    def __init__(self, ax: Axes):
        self.ax = ax
        self.line = POINTS_PER_INCH * _EVENT_LINE * line_height()
        self.space = 0.6 * small_font()  # between two events
        self.width = cache(self._width)  # a label is tried in many places

    def _width(self, text: str, scale: float = 1) -> float:
        """The width of a text at `scale` times the small font, with a little to spare."""
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        font = FontProperties(size=scale * small_font(), weight="bold" if text.startswith("WGD") else None)
        return 1.04 * text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]

    def write(self, text: str, point: tuple[float, float], offset: tuple[float, float], **style: Any) -> None:
        label = self.ax.annotate(text, point, offset, textcoords="offset points", **{"size": small_font(), **style})
        label.set_in_layout(False)

    def wrapped(self, labels: Sequence[str], rooms: Sequence[float]) -> list[list[str]] | None:
        """The labels in their order, on lines as wide as the `rooms`. None if they do not all fit.

        A label that is too wide for any line gives its genes a place of their own.
        """
        parts = [[label] if self.line_width([label]) <= max(rooms) else _BEFORE_GENES.split(label) for label in labels]
        lines: list[list[str]] = [[] for _ in rooms]
        number = 0
        for label in chain(*parts):
            while number < len(rooms) and self.line_width([*lines[number], label]) > rooms[number]:
                number += 1
            if number == len(rooms):
                return None
            lines[number].append(label)
        return lines

    def line_width(self, labels: Sequence[str]) -> float:
        """The width of a line of events."""
        return float(self._starts(labels)[-1]) - self.space

    def events(self, labels: Sequence[str], point: tuple[float, float], right: float, up: float, va: str) -> None:
        """Write a line of events."""
        for label, start in zip(labels, self._starts(labels), strict=False):
            self.write(label, point, (right + start, up), va=va, **_style_of(label))

    def upright_events(self, labels: Sequence[str], point: tuple[float, float], left: float) -> None:
        """Write a line of events that reads upwards from a point, this far to its left."""
        for label, start in zip(labels, self._starts(labels), strict=False):
            self.write(label, point, (-left, 3 + start), rotation=90, ha="right", va="bottom", **_style_of(label))

    def _starts(self, labels: Sequence[str]) -> Array:
        """Where each label of a line begins, and where one more would."""
        return np.cumsum([0, *(self.width(label, _EVENT_FONT) + self.space for label in labels)])
