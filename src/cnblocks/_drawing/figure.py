"""Figures, text and legends, by scanpy's habits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from cnblocks._common.log import scanpy_settings
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawn = TypeVar("Drawn")
Size = tuple[float, float]
POINTS_PER_INCH = 72
CHARACTER_WIDTH = 0.52  # in line heights, of a digit of small text
_MOST_OF_THE_ROOM = 0.85  # of a user's Axes, for what is drawn around the plot itself


def small_font() -> float:
    """The size of labels and legends, in points."""
    from matplotlib import rcParams

    return 0.8 * float(rcParams["font.size"])


def line_height() -> float:
    """The height of a line of small text, in inches. Other lengths are multiples, so figures grow with their font."""
    return 1.25 * small_font() / POINTS_PER_INCH


def ink() -> str:
    """The colour of lines on the figure's background, whatever its style."""
    from matplotlib import rcParams

    return str(rcParams["text.color"])


def new_figure(figsize: Size | None, lines: Size) -> Figure:
    """A figure of `figsize` inches, or else of so many line heights."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=figsize or (lines[0] * line_height(), lines[1] * line_height()), layout="constrained")


def panel(ax: Axes | None, figsize: Size | None, lines: Size) -> Axes:
    """The user's Axes, or those of a new figure, ready to draw into."""
    return styled(ax or new_figure(figsize, lines).add_subplot())


def plain_panel(ax: Axes | None) -> Axes:
    """As `panel`, with matplotlib's default size for a new figure."""
    from matplotlib import rcParams

    return panel(ax, rcParams["figure.figsize"], lines=(0, 0))


def styled(ax: Axes) -> Axes:
    """The Axes, without a grid and with small tick labels."""
    ax.grid(False)
    ax.tick_params(labelsize=small_font())
    return ax


def stacked(
    ax: Axes | Sequence[Axes] | None, n: int, figsize: Size | None, lines: Size, gap: float
) -> tuple[list[Axes], Axes | None]:
    """`n` panels from top to bottom, and the user's Axes if those were divided into them, `gap` lines apart."""
    from matplotlib.axes import Axes

    if ax is None:
        return [styled(each) for each in new_figure(figsize, lines).subplots(n, squeeze=False).flat], None
    given = list(np.ravel(np.array(ax, dtype=object)))
    if len(given) not in (1, n) or not all(isinstance(each, Axes) for each in given):
        raise ValueError(f"`ax` must be one Axes, or one for each of the {n} panels.")
    if len(given) == n:
        return [styled(each) for each in given], None
    whole = given[0]
    whole.set_axis_off()
    space = min(gap * line_height() / inches(whole)[1], 0.3 / n)
    step = (1 + space) / n
    return [styled(whole.inset_axes((0, i * step, 1, step - space))) for i in reversed(range(n))], whole


def inches(ax: Axes) -> Size:
    """The width and height of the Axes."""
    box = ax.get_window_extent()
    return box.width / ax.figure.dpi, box.height / ax.figure.dpi


def add_title(ax: Axes, title: str, lines_above: float) -> None:
    """Write a title that clears what takes so many lines above the Axes."""
    ax.set_title(title, y=1, pad=6 + POINTS_PER_INCH * lines_above * line_height())


def settle_layout(ax: Axes, given_ax: Axes | None) -> None:
    """Lay out the figure now, so that labels can be spaced for the size that `ax` will have."""
    figure: Any = ax.figure
    if given_ax is None:
        figure.get_layout_engine().execute(figure)
    elif not figure.get_constrained_layout():
        _keep_in_its_room(ax)


def _keep_in_its_room(ax: Axes) -> None:
    """Shrink Axes of the user's by what we drew beside and above them, which would overprint their neighbours."""
    from matplotlib.legend import Legend
    from matplotlib.transforms import Bbox

    box = ax.get_window_extent()
    parts = [part.get_tightbbox() for part in (*ax.child_axes, *ax.texts, *ax.findobj(Legend))]
    # An empty text has a box without finite edges.
    visible = [part for part in parts if part is not None and np.isfinite(part.extents).all()]
    whole = Bbox.union([box, *visible])
    overhang = np.array([box.x0 - whole.x0, whole.x1 - box.x1, whole.y1 - box.y1]) / ax.figure.dpi
    if overhang.any() and (ax.get_axes_locator() is None or isinstance(ax.get_axes_locator(), _Inset)):
        locator: Any = _Inset(*overhang)
        ax.set_axes_locator(locator)
        ax.apply_aspect(locator(ax, None))


class _Inset(NamedTuple):
    """A locator that takes inches off three sides of wherever the Axes are placed."""

    left: float
    right: float
    top: float

    def __call__(self, ax: Any, _renderer: object) -> Any:
        from matplotlib.transforms import Bbox

        room = ax.get_position(original=True)  # in shares of the figure
        width, height = ax.figure.bbox.size / ax.figure.dpi
        most_beside = _MOST_OF_THE_ROOM * room.width * width
        shrink = min(1, most_beside / max(self.left + self.right, 1e-9))
        scale = shrink / width
        top = min(self.top / height, _MOST_OF_THE_ROOM * room.height)
        return Bbox.from_extents(room.x0 + self.left * scale, room.y0, room.x1 - self.right * scale, room.y1 - top)


def finish(drawn: Drawn, show: bool | None, given_ax: Axes | None = None) -> Drawn | None:
    """What was drawn, or None after showing it. A `$` in a user's label stays text."""
    from matplotlib.text import Text

    panels: Any = drawn.values() if isinstance(drawn, dict) else [drawn]
    for ax in panels:
        for text in ax.findobj(Text):
            text.set_parse_math(False)
    if given_ax is not None:
        settle_layout(given_ax, given_ax)
    if show is None:
        show = given_ax is None and getattr(scanpy_settings(), "autoshow", True)
    if not show:
        return drawn
    from matplotlib import pyplot

    pyplot.show()
    return None


def dodge(centres: Array, gap: float, length: float) -> Array:
    """The nearest positions to ascending `centres` that lie `gap` apart within 0 to `length`."""
    from scipy.optimize import isotonic_regression

    gap = min(gap, length / len(centres))
    # With the gaps taken out, the positions only have to ascend.
    steps = gap * np.arange(len(centres))
    ascending = isotonic_regression(centres - steps).x
    return np.clip(ascending, gap / 2, length - gap / 2 - steps[-1]) + steps


def ease(share: Array) -> Array:
    """An S-shaped curve from 0 to 1 that is level at both ends."""
    return share**2 * (3 - 2 * share)


def add_legends(ax: Axes, legends: Mapping[str, Mapping[str, Any]], *, fewest_rows: int = 14) -> None:
    """Stack legends of colour swatches to the right of `ax`, in more columns when they outgrow its height."""
    from matplotlib.legend import Legend
    from matplotlib.patches import Patch
    from matplotlib.text import Text
    from matplotlib.transforms import offset_copy

    figure: Any = ax.figure
    height, margin = inches(ax)[1], 0.6 * line_height()
    n_rows = max(height / line_height() - 2, fewest_rows)
    # In inches from the upper right corner of `ax`: where the next legend goes, and the width of its column so far.
    left, top, widest = margin, 0.0, 0.0
    for title, colours in legends.items():
        legend = Legend(
            ax,
            [Patch(facecolor=colour, edgecolor="#777777", linewidth=0.4) for colour in colours.values()],
            list(colours),
            title=title,
            loc="upper left",
            ncols=int(np.ceil(len(colours) / n_rows)),
            fontsize=small_font(),
            title_fontsize=small_font(),
            alignment="left",
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=1,
            handleheight=1,
            handletextpad=0.4,
            labelspacing=0.15,
            columnspacing=0.8,
        )
        for text in legend.findobj(Text):
            text.set_parse_math(False)
        ax.add_artist(legend).set_clip_on(False)
        width, tall = legend.get_window_extent().size / figure.dpi
        if top > 0 and top + tall > height:
            left, top, widest = left + widest + margin, 0, 0
        legend.set_bbox_to_anchor((1, 1), offset_copy(ax.transAxes, figure, left, -top))
        top, widest = top + 1.03 * tall + line_height(), max(widest, width)
