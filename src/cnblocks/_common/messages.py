"""Messages that carry the arguments they speak of, so that the command can name its flags in their place.

raise ValueError(Message("The values are fractions. Pass ", Argument("round", True), "."))
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

NO_VALUE: Any = "no value"  # compared by equality, so that it survives the way from a worker


class Argument(NamedTuple):
    """An argument of a public function, perhaps with the value to pass. In a mapping, `...` is for the user to fill."""

    name: str
    value: Any = NO_VALUE

    def __str__(self) -> str:
        if self.value == NO_VALUE:
            return f"`{self.name}`"
        if not isinstance(self.value, Mapping):
            return f"`{self.name}={self.value!r}`"
        entries = (f"{key!r}: {'...' if value is ... else repr(value)}" for key, value in self.value.items())
        return f"`{self.name}={{{', '.join(entries)}}}`"


class Either(NamedTuple):
    """Advice that differs between Python and the command in more than the spelling of an argument."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


Part: TypeAlias = str | Argument | Either


class Message(str):
    """A text as Python's users read it, which also keeps its parts.

    Another message, or an error that has one, may be a part. Within an f-string it would turn into plain text.
    """

    parts: list[Part]

    def __new__(cls, *given: Part | BaseException) -> Message:
        parts: list[Part] = []
        for part in given:
            part = message_of(part) if isinstance(part, BaseException) else part
            parts += part.parts if isinstance(part, Message) else [part]
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def worded(self, spell: Callable[[Part], str]) -> str:
        """The text with each part as `spell` gives it."""
        return "".join(map(spell, self.parts))


def message_of(error: BaseException) -> str:
    """The text of an error or a warning, as a `Message` if it has one, and without the quotes of a KeyError."""
    if isinstance(carried := getattr(error, "message", None), Message):
        return carried
    text = error.args[0] if len(error.args) == 1 else None
    if isinstance(text, Message) or (isinstance(text, str) and isinstance(error, KeyError)):
        return text
    return str(error)
