"""Messages and progress bars, at scanpy's verbosity."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
_WARNINGS_ONLY = 1  # scanpy's default verbosity
# The command speaks of flags where a message names arguments.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_is_hushed: ContextVar[bool] = ContextVar("is_hushed", default=False)
_announcing_since: ContextVar[float | None] = ContextVar("announcing_since", default=None)
_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)


class Held(NamedTuple):
    """A message that is yet to be given, and the function of this module that gives it."""

    give: Callable[[str], None]
    message: str


@contextmanager
def holding_back(in_words: Callable[[str], str]) -> Iterator[list[Held]]:
    """The messages of the block, which are not given. Nor is progress shown. Listeners within hear them `in_words`."""
    held: list[Held] = []
    variables: list[ContextVar[Any]] = [_held, _listeners, _announcing_since, wording]
    tokens = [variable.set(value) for variable, value in zip(variables, (held, (), None, in_words), strict=True)]
    try:
        yield held
    finally:
        for variable, token in zip(variables, tokens, strict=True):
            variable.reset(token)


def _is_held_back(give: Callable[[str], None], message: str) -> bool:
    if (held := _held.get()) is not None:
        held.append(Held(give, message))
    return held is not None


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
    if not _is_held_back(info, message) and scanpy_settings():
        sys.modules["scanpy"].logging.info(message)


@contextmanager
def announcing_steps() -> Iterator[None]:
    """Print a line for each step within the block, so that the log of a long job shows where it is."""
    token = _announcing_since.set(time.perf_counter())
    try:
        yield
    finally:
        _announcing_since.reset(token)


def step(description: str) -> None:
    """Say which step of a long analysis begins, if steps are announced."""
    if (began := _announcing_since.get()) is not None:
        from tqdm import tqdm

        tqdm.write(f"cnblocks: {time.perf_counter() - began:4.0f} s  {description}", file=sys.stderr)


def caution(message: str) -> None:
    """A Python warning at the user's own line, for a doubt about a result that a program may want to catch."""
    _tell_listeners(message)
    if not _is_held_back(caution, message):
        warnings.warn(message, stacklevel=users_stack_level())


def limitation(message: str) -> None:
    """A caution about what the data cannot give, unless the caller has said that it will explain that itself."""
    if not _is_hushed.get():
        caution(message)


@contextmanager
def explaining_limitations() -> Iterator[None]:
    """Keep a `limitation` within the block from being a warning. A report has it in its text instead."""
    token = _is_hushed.set(True)
    try:
        yield
    finally:
        _is_hushed.reset(token)


def users_stack_level() -> int:
    """The `stacklevel` at which a warning of the caller's points to the user's own line."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    return level


def warning(message: str) -> None:
    """Log a notice of what was done or left out, which shows at scanpy's default verbosity."""
    _tell_listeners(message)
    if _is_held_back(warning, message):
        return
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
    shown = verbosity >= _WARNINGS_ONLY and (in_notebook or sys.stderr.isatty()) and _held.get() is None
    return tqdm(desc=description, disable=not shown, leave=False, delay=1, **options)


def scanpy_settings() -> Any:
    """scanpy's settings, or None if it has not been imported."""
    # Importing scanpy takes seconds, and until someone has, its settings are the defaults.
    return getattr(sys.modules.get("scanpy"), "settings", None)


def _tell_listeners(message: str) -> None:
    for heard in _listeners.get():
        if (worded := wording.get()(message)) not in heard:
            heard.append(worded)
