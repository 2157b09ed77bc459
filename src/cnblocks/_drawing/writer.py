"""Names and events beside the points of a tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._drawing.figure import POINTS_PER_INCH, line_height, small_font
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"+": "#C0392B", "-": "#2874B8"}
_EVENT_FONT, _EVENT_LINE = 0.9, 0.85  # of the small font, and of its line


class Writer:
    """Text beside a point of the data. Lengths are in points."""

    def __init__(self, ax: Axes):
        self.ax = ax
        self.line = POINTS_PER_INCH * _EVENT_LINE * line_height()
        self.space = 0.6 * small_font()  # between two events

    def width(self, text: str, scale: float = 1) -> float:
        """The width of a text at `scale` times the small font, with a little to spare."""
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        font = FontProperties(size=scale * small_font(), weight="bold" if text.startswith("WGD") else None)
        return 1.04 * text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]

    def write(self, text: str, point: tuple[float, float], offset: tuple[float, float], **style: Any) -> None:
        label = self.ax.annotate(text, point, offset, textcoords="offset points", **{"size": small_font(), **style})
        label.set_in_layout(False)

    def wrapped(self, labels: Sequence[str], room: float) -> Iterator[list[str]]:
        """Yield the labels in lines no wider than `room`. A label that is wider by itself is left out."""
        line: list[str] = []
        for label in (label for label in labels if self.width(label, _EVENT_FONT) <= room):
            if self._starts([*line, label])[-1] - self.space > room:
                yield line
                line = []
            line.append(label)
        if line:
            yield line

    def events(self, labels: Sequence[str], point: tuple[float, float], right: float, up: float, va: str) -> None:
        """Write a line of events: gains in red, losses in blue, and doublings in bold."""
        for label, start in zip(labels, self._starts(labels), strict=False):
            style = {"color": _COLOURS[label[0]]} if label[0] in _COLOURS else {"weight": "bold"}
            self.write(label, point, (right + start, up), va=va, size=_EVENT_FONT * small_font(), **style)

    def _starts(self, labels: Sequence[str]) -> Array:
        """Where each label of a line begins, and where one more would."""
        return np.cumsum([0, *(self.width(label, _EVENT_FONT) + self.space for label in labels)])
