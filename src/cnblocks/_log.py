"""Messages and progress bars, at scanpy's verbosity."""

from __future__ import annotations

import sys
from typing import Any

_WARNINGS_ONLY = 1


def info(message: str) -> None:
    if scanpy_settings():
        sys.modules["scanpy"].logging.info(message)


def warning(message: str) -> None:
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
    # Importing scanpy takes seconds, and until someone has, its settings are the defaults.
    return getattr(sys.modules.get("scanpy"), "settings", None)
