"""HATCHet's tables, which repeat every clone's copy numbers for each sample, beside its share in that sample."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.tables import fields
from cnblocks._parse.tables.table import Batch, Table


class Clones(NamedTuple):
    """The places in the header of the clones that a sample may be read as."""

    copies: list[int]
    shares: list[int]
    normal: int | None  # the copy numbers of a sample that has none of them


def clone_columns(names: list[str], chosen: int | None) -> Clones | None:
    """The columns of all tumour clones among these column keys, or of the one that the user has `chosen`."""
    found = [i for i, name in enumerate(names) if re.fullmatch(r"cnclone\d+", name) and f"u{name[2:]}" in names]
    copies = [position for position in found if chosen in (None, position)]
    if not copies:
        return None
    normal = names.index("cnnormal") if chosen is None and "cnnormal" in names else None
    return Clones(copies, [names.index(f"u{names[position][2:]}") for position in copies], normal)


def caution_if_several(table: Table, clones: Clones) -> None:
    if len(clones.copies) > 1:
        log.caution(
            Message(
                f"{table.source}: each sample has {len(clones.copies)} tumour clones, and gets the copy numbers of "
                "its commonest. To read one clone, pass ",
                Argument("columns", {"state": table.names[clones.copies[0]]}),
                ".",
            )
        )


def of_commonest_clone(batch: Batch, clones: Clones, pairs: Callable[[Any], Array], samples: Array) -> Array:
    """The total and both alleles (3, rows) of the clone that has the largest share in each row's sample."""
    copies = np.stack([fields.parse_rows(batch, position, pairs) for position in clones.copies])
    shares = np.stack([fields.parse_rows(batch, position, fields.numbers) for position in clones.shares])
    commonest = np.take_along_axis(copies, np.nan_to_num(shares).argmax(axis=0)[None, None], axis=0)[0]
    has_none = (shares == 0).all(axis=0)
    if not has_none.any():
        return commonest
    finding = f"{batch.table.source}: the samples {listing(dict.fromkeys(samples[has_none]), 5)}"
    if clones.normal is None:
        log.caution(f"{finding} have no cells of the clone that was asked for, and get its copy numbers all the same.")
        return commonest
    log.caution(f"{finding} have no tumour cells, and get the copy numbers of the normal cells.")
    return np.where(has_none, fields.parse_rows(batch, clones.normal, pairs), commonest)
