"""Figures as PNG, made on another core while the report goes on."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cnblocks._common.helper import current_helper
from cnblocks._model.runs.pool import Threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

STYLE: Any = ["default", {"font.size": 11}]  # of matplotlib, whatever the user has chosen for other plots
DPI = 170
_MOST_BYTES = 500_000  # of a picture; a larger one is reduced to 256 colours, so that the page can be mailed


def prepare() -> None:
    """Have the command's helper import matplotlib now, as this process is about to."""
    if (helper := current_helper()) is not None:
        helper.start(_import_matplotlib)


def start_png(figure: Figure) -> Callable[[], bytes]:
    """Start to make the PNG of a finished figure. Returns a function that waits for it."""
    if (helper := current_helper()) is not None:
        return cache(helper.start(partial(_png_of, figure), may_take_back=True))
    # matplotlib must stay on one thread, so only the compression goes to another.
    pool = Threads()
    return partial(pool.result, pool.submit(_compressed, _pixels_of(figure)))


def _import_matplotlib() -> None:
    for module in ("matplotlib.figure", "matplotlib.style", "matplotlib.backends.backend_agg"):
        import_module(module)


def _png_of(figure: Figure) -> bytes:
    from matplotlib import style

    with style.context(STYLE):
        return _compressed(_pixels_of(figure))


def _pixels_of(figure: Figure) -> Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # `savefig` would draw it twice
    return Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())


def _compressed(pixels: Image) -> bytes:
    from PIL import Image

    opaque, png = pixels.convert("RGB"), io.BytesIO()
    opaque.save(png, "png")
    if png.tell() > _MOST_BYTES:
        png = io.BytesIO()
        opaque.quantize(256, Image.Quantize.FASTOCTREE).save(png, "png")
    return png.getvalue()
