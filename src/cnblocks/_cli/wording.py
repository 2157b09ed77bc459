"""The package's messages as the command says them: with flags, where they name arguments."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection

_PHRASES = {
    "Name two of them as `alleles`, read": "Read",
    "`zero_based=True`": "`--zero-based`",
    "`zero_based=False`": "`--no-zero-based`",
    "give the column ordered categories": "pass `--order`",
    "`columns`": "`--column`",
    "with `io.read(path, lazy=True)`": "with `--lazy`",
    "`pp.filter_bins` and `pp.filter_cells`": "`--max-missing`",
    "Pass `exclude_chromosomes=()`": "Leave `--two-stage` out",
    "`exclude_chromosomes`": "Leaving out X and Y",
    ", or fit residuals with `signed=True`": "",
    "Fit fewer cells with `mask_obs` and assign the rest in parts with `tl.ingest`": "Give fewer cells, or wider bins",
}
_COLUMNS = re.compile(r"`columns=\{(.*?)\}`")
_ROLE = re.compile(r"'(\w+)': (?:'(.*?)'(?=,|$)|(\d+)|\.\.\.)")
_ARGUMENT = re.compile(r"`(\w+)(?:=(True|'[^']*'|\d+))?`|\b(\w+_\w+)=(?=\d)")


def with_flags(message: str, arguments: Collection[str]) -> str:
    """`arguments` are those that have a flag of the same name."""

    def column_flags(match: re.Match[str]) -> str:
        roles = _ROLE.findall(match[1])
        flags = (f"--column {shlex.quote(f'{role}=' + (name or number or 'NAME'))}" for role, name, number in roles)
        return f"`{' '.join(flags)}`"

    def flag(match: re.Match[str]) -> str:
        name, value = match[1] or match[3], match[2]
        if name not in arguments:
            return match[0]
        spelled = "--" + name.replace("_", "-")
        if match[3]:
            return f"{spelled} "
        return f"`{spelled}`" if value in (None, "True") else f"`{spelled} " + value.strip("'") + "`"

    for python, command in _PHRASES.items():
        message = message.replace(python, command)
    return _ARGUMENT.sub(flag, _COLUMNS.sub(column_flags, message))
