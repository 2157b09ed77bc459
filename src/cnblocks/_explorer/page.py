"""A page as one HTML file: the template, the style, the script, and the compressed content."""

from __future__ import annotations

import base64
import gzip
import json
import re
from importlib.resources import files
from typing import Any

import numpy as np

from cnblocks._model.arrays import Array

_ASSETS = files(__package__) / "assets"
_ALIGNMENT = 8  # bytes; a browser can view numbers in place only at a multiple of their size
_GZIP_LEVEL = 3  # higher levels take twice the time and save a tenth
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.]+)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


def as_html(content: dict[str, Any]) -> str:
    """The whole page. The user's text is in it only in base64, but for the title, which is escaped."""
    import jinja2

    arrays = bytearray()
    text = json.dumps(content, default=lambda array: _set_aside(array, arrays), separators=(",", ":"), allow_nan=False)
    template = jinja2.Template(_asset("page.html"), autoescape=True, undefined=jinja2.StrictUndefined)
    return template.render(
        title=content["title"],
        unit=content["unit"],
        noun=content["noun"],
        style=_asset("style.css"),
        script=_bundle("main.js", included=set()),
        content=_packed(text.encode()),
        arrays=_packed(arrays),
    )


def _set_aside(array: Array, arrays: bytearray) -> dict[str, Any]:
    """Append the numbers to `arrays`, and return the reference by which `content.js` finds them."""
    dtype = np.dtype(np.float64) if array.dtype.kind == "f" else np.min_scalar_type(int(array.max(initial=0)))
    arrays += bytes(-len(arrays) % _ALIGNMENT)
    reference = {"arrayOf": dtype.name, "offset": len(arrays), "length": len(array)}
    arrays += array.astype(dtype.newbyteorder("<")).tobytes()
    return reference


def _packed(data: bytes | bytearray) -> str:
    return base64.b64encode(gzip.compress(data, _GZIP_LEVEL, mtime=0)).decode()


def _bundle(module: str, included: set[str]) -> str:
    """The text of a module after that of all which it imports, since a single file cannot import others.

    The modules then share one scope, so no two may define the same name.
    """
    if module in included:
        return ""
    included.add(module)
    text = _asset(f"js/{module}")
    imported = [_bundle(name, included) for name in _IMPORT.findall(text)]
    return "".join([*imported, _EXPORT.sub("", _IMPORT.sub("", text))])


def _asset(name: str) -> str:
    return _ASSETS.joinpath(*name.split("/")).read_text(encoding="utf-8")
