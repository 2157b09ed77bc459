"""The parts of a page, which hold plain text, and their rendering."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from cnblocks._common.words import percent
from cnblocks._report.images import DPI, Images, start_images

_WIDTH = 11  # inches; the page has 100 CSS pixels for each
_N_NAMES = 3  # as many as fit in a table's cell


class Picture(NamedTuple):
    finished: Callable[[], Images]
    caption: str
    width: float  # as a share of the page's

    @property
    def png(self) -> str:
        """The picture in base64."""
        return base64.b64encode(self.finished().png).decode()

    @property
    def svg(self) -> str:
        """Its vector file in base64, or an empty text for a heatmap."""
        return base64.b64encode(self.finished().svg).decode()


class Table(NamedTuple):
    frame: pd.DataFrame  # of texts and links
    caption: str
    numbers: Sequence[str] = ()  # the columns to align right
    scrolls: bool = False


class Link(NamedTuple):
    """A table's cell that leads to another page."""

    text: str
    address: str  # quoted, and relative to this page


class Line(NamedTuple):
    """A sentence about a group, in which the events are set off from the words."""

    lead: str
    events: Sequence[str] = ()
    rest: str = ""


class Items(NamedTuple):
    texts: Sequence[str]
    are_warnings: bool = False


Block: TypeAlias = str | Picture | Table | Items


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def drawn(
    plot: Callable[..., Any], caption: str, height: float, width: float = _WIDTH, *, is_heatmap: bool = False
) -> Picture:
    """A picture, with its size in inches, of a `plot` that takes `ax`. All but heatmaps also get a vector file.

    The figure is not pyplot's, so nothing shows or stays open in a notebook.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)  # without a canvas, each measurement of a text would make one
    plot(ax=figure.add_subplot())
    return Picture(start_images(figure, with_svg=not is_heatmap), caption, width / _WIDTH)


def pixels_in(height: float, width: float = _WIDTH) -> tuple[int, int]:
    """The rows and columns of pixels in a picture of this size in inches."""
    return round(height * DPI), round(width * DPI)


def finish_pictures(sections: Iterable[Section]) -> None:
    """Wait for all the files. The command's helper works from the first, so this process helps from the last."""
    pictures = [block for section in sections for block in section.blocks if isinstance(block, Picture)]
    for picture in reversed(pictures):
        picture.finished()


def render(**content: Any) -> str:
    """The page as HTML. Every value is escaped, so names from the user's files stay text."""
    import jinja2

    jinja = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    jinja.filters.update(kind=lambda block: type(block).__name__, percent=percent)
    return jinja.from_string((files(__package__) / "template.html").read_text(encoding="utf-8")).render(**content)


def first_names(names: Sequence[str], most: int = _N_NAMES) -> str:
    """The first few of the names, and the number of the others."""
    shown, n_more = ", ".join(names[:most]), len(names) - most
    return f"{shown} and {n_more:,} more" if n_more > 0 else shown


def interval(lower: float, upper: float) -> str:
    """Two shares as a range of percentages, with a decimal under 2%."""
    limits = [f"{100 * share:.1f}" if 0 < share < 0.02 else f"{100 * share:.0f}" for share in (lower, upper)]
    return "\N{NON-BREAKING HYPHEN}".join(limits)
