"""Checks of arguments that several public functions share."""

from __future__ import annotations

import importlib
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from types import ModuleType

from cnblocks._common.messages import Argument, Message

_N_LISTED = 12  # names in a message, before it says how many more there are


def check_count(name: str, value: object, minimum: int = 1, alternative: str | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        other = f" or {alternative!r}" if alternative else ""
        raise ValueError(
            Message(Argument(name), f" must be a whole number of at least {minimum}{other}, not {value!r}.")
        )


def check_share(name: str, value: object, *, strict: bool = False) -> None:
    """Raise unless the value is a number from 0 to 1. With `strict` it may be neither of those."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1 or (strict and float(value) in (0, 1)):
        between = "strictly between" if strict else "between"
        raise ValueError(Message(Argument(name), f" must lie {between} 0 and 1, not {value!r}."))


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(Message(Argument(name), f" must be one of {listing(choices, len(choices))}, not {value!r}."))


def listing(names: Iterable[object], most: int = _N_LISTED) -> str:
    """The first few names, for a message."""
    quoted = [repr(str(name)) for name in names]
    if not quoted:
        return "none"
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def in_words(names: Sequence[str]) -> str:
    """The names as `A, B and C`."""
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """One name, several or none, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def import_extra(module: str, extra: str) -> ModuleType:
    """The module, or an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}. Install cnblocks with its `{extra}` extra, or `pip install {module}`."
        ) from error
