"""The package's messages as the command says them: with flags where they name arguments."""

from __future__ import annotations

import shlex
from collections.abc import Collection

from cnblocks._common.messages import NO_VALUE, Argument, Either, Message, Part

_OTHER_FLAGS = {"columns": "column", "batch_key": "patient"}  # by the name of their argument


def with_flags(message: str, options: Collection[str]) -> str:
    """The message for a command whose parsed `options` have these names. Arguments without a flag stay as they are."""

    def spell(part: Part) -> str:
        if isinstance(part, Either):
            return part.command
        if isinstance(part, Argument) and part.name in options:
            return f"`{_as_flags(part)}`"
        return str(part)

    return message.worded(spell) if isinstance(message, Message) else message


def _as_flags(argument: Argument) -> str:
    name, value = argument
    flag = _OTHER_FLAGS.get(name, name.replace("_", "-"))
    if value is True or value == NO_VALUE:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    if isinstance(value, dict):
        values = [f"{role}={'NAME' if column is ... else column}" for role, column in value.items()]
    else:
        values = [str(value)]
    return " ".join(f"--{flag} {shlex.quote(each)}" for each in values)
