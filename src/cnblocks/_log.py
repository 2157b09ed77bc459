"""Messages and progress bars, at scanpy's verbosity."""

from __future__ import annotations

import sys
from typing import Any

_WARNING, _INFO = 1, 2


def info(message: str) -> None:
    _say(_INFO, message)


def warning(message: str) -> None:
    _say(_WARNING, f"WARNING: {message}")


def progress(description: str, **options: Any) -> Any:
    """A tqdm bar that shows only in a terminal or a notebook, once the work has taken a second."""
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    shown = _verbosity() >= _WARNING and (in_notebook or sys.stderr.isatty())
    return tqdm(desc=description, disable=not shown, leave=False, delay=1, **options)


def _say(level: int, message: str) -> None:
    if _verbosity() >= level:
        print(message, file=scanpy_settings().logfile if scanpy_settings() else sys.stderr, flush=True)


def _verbosity() -> int:
    return int(scanpy_settings().verbosity) if scanpy_settings() else _WARNING


def scanpy_settings() -> Any:
    # Importing scanpy takes seconds, and until someone has, its settings are the defaults.
    return getattr(sys.modules.get("scanpy"), "settings", None)
