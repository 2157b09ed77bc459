"""Figures as PNG and SVG files, made on another core while the report goes on."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._common.helper import current_helper
from cnblocks._model.runs.pool import Threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

# Of matplotlib, whatever the user has chosen for other plots. An SVG keeps its text, and is the same each time.
STYLE: Any = ["default", {"font.size": 11, "svg.fonttype": "none", "svg.hashsalt": "cnblocks"}]
DPI = 194  # the widest figure then fills two columns of a journal, 180 mm, at `_PRINT_DPI`
_PRINT_DPI = 300
_N_COLOURS = 256  # of a PNG with a palette, which is small enough to be mailed
_NOT_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Images(NamedTuple):
    png: bytes
    svg: bytes  # empty if it was not asked for


def prepare() -> None:
    """Have the command's helper import matplotlib now, as this process is about to."""
    if (helper := current_helper()) is not None:
        helper.start(_import_matplotlib)


def start_images(figure: Figure, *, with_svg: bool) -> Callable[[], Images]:
    """Start to make the files of a finished figure. Returns a function that waits for them."""
    if (helper := current_helper()) is not None:
        return cache(helper.start(partial(_images_of, figure, with_svg=with_svg), may_take_back=True))
    # matplotlib must stay on one thread, so only the compression goes to another.
    pool = Threads()
    png = pool.submit(_png_of, _pixels_of(figure))
    svg = _svg_of(figure) if with_svg else b""
    return lambda: Images(pool.result(png), svg)


def _import_matplotlib() -> None:
    for module in ("matplotlib.figure", "matplotlib.style", "matplotlib.backends.backend_agg"):
        import_module(module)


def _images_of(figure: Figure, *, with_svg: bool) -> Images:
    from matplotlib import style

    with style.context(STYLE):
        return Images(_png_of(_pixels_of(figure)), _svg_of(figure) if with_svg else b"")


def _pixels_of(figure: Figure) -> Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # `savefig` would draw it twice
    return Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")


def _svg_of(figure: Figure) -> bytes:
    """The SVG of a figure that has been drawn, in the layout that it had then."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    figure.set_layout_engine("none")
    svg = io.BytesIO()
    FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None, "Creator": None})
    return _NOT_IN_XML.sub(b" ", svg.getvalue())


def _png_of(pixels: Image) -> bytes:
    png = io.BytesIO()
    _with_palette(pixels).save(png, "png", dpi=(_PRINT_DPI, _PRINT_DPI))
    return png.getvalue()


def _with_palette(pixels: Image) -> Image:
    """The image in its commonest colours. Pillow's own reduction would shift those of the copy numbers."""
    from PIL import Image
    from scipy.spatial import KDTree

    by_count: Any = sorted(pixels.getcolors(pixels.width * pixels.height) or [], reverse=True)
    colours = np.array([colour for _, colour in by_count], dtype=np.uint8)
    palette = colours[:_N_COLOURS]
    place_in_palette = np.zeros((256, 256, 256), dtype=np.uint8)
    place_in_palette[*colours.T] = KDTree(palette).query(colours)[1]
    reduced = Image.fromarray(place_in_palette[*map(np.asarray, pixels.split())])
    reduced.putpalette(palette.tobytes())
    return reduced
