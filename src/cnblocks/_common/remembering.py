"""A block within which the tools, tables and pages of one data set share what they have read and computed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _Memory(NamedTuple):
    data: object
    known: dict[Hashable, Any]


_memory: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextmanager
def reading_once(data: object) -> Iterator[None]:
    """Remember what is read of this AnnData within the block. A matrix must not change once it has been read."""
    outer = _memory.get()
    token = _memory.set(outer if outer is not None and outer.data is data else _Memory(data, {}))
    try:
        yield
    finally:
        _memory.reset(token)


def memory_of(data: object) -> dict[Hashable, Any]:
    """What the block knows of this data. Outside such a block, what is put there is forgotten at once."""
    memory = _memory.get()
    return memory.known if memory is not None and memory.data is data else {}


def once(data: object, what: Hashable, compute: Callable[[], T]) -> T:
    """What `compute` returns, or returned for the same `what` earlier in the block. It must not be changed."""
    known: dict[Hashable, T] = memory_of(data)
    if what not in known:
        known[what] = compute()
    return known[what]
