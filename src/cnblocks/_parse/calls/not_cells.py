"""Columns and rows that look like cells and are none: the nodes of a caller's tree, and flags of the bins."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.formats import MEDICC2_ANCESTORS, MEDICC2_NODES

_FLAG_NAME = re.compile(
    r"(is|has|in)[\W_].*|.*(flag|mask|brkp|breakp|candidate|(black|white|deny)list|exclu|includ|filter|centromer).*"
    r"|valid|ideal|use|used|keep|good|bad|pass|gap|mappable|outlier",
    re.IGNORECASE,
)


def tree_nodes(names: pd.Index) -> Array:
    """Mark MEDICC2's root and ancestors by their names. A `diploid` without ancestors may be a real sample."""
    names = names.astype(str)
    if not names.str.fullmatch(MEDICC2_ANCESTORS).any():
        return np.zeros(len(names), dtype=bool)
    is_node = np.asarray(names.str.fullmatch(MEDICC2_NODES), dtype=bool)
    return is_node & ~is_node.all()


def flag_columns(names: list[str], states: Array, source: str) -> Array:
    """Mark the columns of a matrix (columns, bins) that flag bins with 0 and 1.

    A failed or haploid cell has such values too, so the name must also be a flag's, or lack the others' digits.
    """
    is_binary = states.max(axis=1) <= 1
    if 2 * is_binary.sum() > len(names):
        return np.zeros(len(names), dtype=bool)  # a matrix of codes, which has a warning of its own
    has_digit = np.array([bool(re.search(r"\d", name)) for name in names])
    is_unlike_the_cells = ~has_digit & has_digit[~is_binary].all()
    is_flag = is_binary & (is_unlike_the_cells | np.array([bool(_FLAG_NAME.fullmatch(name)) for name in names]))
    if is_flag.any():
        log.caution(
            Message(
                f"{source}: the columns {listing(np.array(names)[is_flag])} hold only 0 and 1, so they are taken "
                "for flags and left out. Pass ",
                Argument("format", "wide"),
                " if they are cells.",
            )
        )
    if (doubtful := is_binary & ~is_flag & (states.max(axis=1) >= 0)).any():
        log.caution(
            Message(
                f"{source}: the columns {listing(np.array(names)[doubtful], 5)} hold only 0 and 1, and are read "
                "as cells. Remove them if they are flags or failed cells, or pass ",
                Argument("format", "wide"),
                " to keep them without this warning.",
            )
        )
    return is_flag
