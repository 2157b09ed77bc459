"""Messages and progress bars, at scanpy's verbosity."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
_WARNINGS_ONLY = 1  # scanpy's default verbosity
# The command speaks of flags where a message names arguments.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextmanager
def listening() -> Iterator[list[str]]:
    """The cautions and warnings given within, each once, for a record or a report."""
    heard: list[str] = []
    token = _listeners.set((*_listeners.get(), heard))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def info(message: str) -> None:
    if scanpy_settings():
        sys.modules["scanpy"].logging.info(message)


def caution(message: str) -> None:
    """A Python warning at the user's own line, for a doubt about a result that a program may want to catch."""
    _tell_listeners(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def warning(message: str) -> None:
    """Log a notice of what was done or left out, which shows at scanpy's default verbosity."""
    _tell_listeners(message)
    message = wording.get()(message)
    if scanpy_settings():
        sys.modules["scanpy"].logging.warning(message)
    else:
        print(f"WARNING: {message}", file=sys.stderr)


def progress(description: str, **options: Any) -> Any:
    """A tqdm bar that shows only in a terminal or a notebook, once the work has taken a second."""
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    verbosity = getattr(scanpy_settings(), "verbosity", _WARNINGS_ONLY)
    shown = verbosity >= _WARNINGS_ONLY and (in_notebook or sys.stderr.isatty())
    return tqdm(desc=description, disable=not shown, leave=False, delay=1, **options)


def scanpy_settings() -> Any:
    """scanpy's settings, or None if it has not been imported."""
    # Importing scanpy takes seconds, and until someone has, its settings are the defaults.
    return getattr(sys.modules.get("scanpy"), "settings", None)


def _tell_listeners(message: str) -> None:
    for heard in _listeners.get():
        if (worded := wording.get()(message)) not in heard:
            heard.append(worded)
