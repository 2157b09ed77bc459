"""Which values the stored results have read or written."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import fitted_source
from cnblocks._adata.store.slots import Slots

if TYPE_CHECKING:
    from anndata import AnnData


def sources_of(adata: AnnData, kinds: tuple[slots.Kind, ...] = ("cnsbm", "clones")) -> dict[str, Source]:
    """The values that each result of these kinds read, by its key."""
    records = {key: record for kind in kinds for key, record in slots.results(adata, kind).items()}
    return {key: fitted_source(slots.params_of(record)) for key, record in records.items()}


def fits_of_copy_numbers(adata: AnnData) -> list[str]:
    """The keys of the fits that are not of residuals."""
    return [key for key, source in sources_of(adata, ("cnsbm",)).items() if not source.coding.signed]


def source_of(adata: AnnData, layer: str | None) -> Source:
    """How to read a layer: as the result that wrote or read it does, or else as plain copy numbers."""
    for key, source in sources_of(adata, ("decompose", "cnsbm")).items():
        names = Slots(key.removesuffix(f"_{slots.DECOMPOSITION}"))
        if layer in (names["residual"], *names.of_alleles("residual")):
            widest_difference = len(source.coding.states) - 1
            return Source(layer, Coding(widest_difference, signed=True))
        if layer in (names["primary"], names["imputed"], *names.of_alleles("primary")):
            return Source(layer, source.coding)
    codings = (source.coding for source in sources_of(adata, ("cnsbm",)).values() if source.layer == layer)
    return Source(layer, next(codings, Coding()))


def result_behind(adata: AnnData, name: str, *, copy_numbers: bool) -> str | None:
    """The key of the fit or the clones whose labels a column holds, or was copied from."""
    sources = sources_of(adata)
    result_of = {Slots(key)["sub"]: key for key in slots.results(adata, "clones")} | {key: key for key in sources}
    of_copy_numbers = {column: key for column, key in result_of.items() if not sources[key].coding.signed}
    if name in (of_copy_numbers if copy_numbers else result_of):
        return result_of[name]
    if len({sources[key] for key in of_copy_numbers.values()}) < 2:
        return None  # tracing a copy matters only where the results read different values
    originals = sorted(result_of[column] for column in _copied_from(adata, name, list(of_copy_numbers)))
    return originals[0] if len({sources[key] for key in originals}) == 1 else None


def _copied_from(adata: AnnData, name: str, columns: list[str]) -> list[str]:
    """Those of the `columns` that the column `name` repeats, or else those of which it is a renaming or a merger."""
    own = groups(adata, "obs", name)
    others = {column: groups(adata, "obs", column) for column in columns if column in adata.obs.columns}
    equal = [column for column, other in others.items() if np.array_equal(own.astype(str), other.astype(str))]
    labels = pd.Series(own.codes)
    return equal or [column for column, other in others.items() if labels.groupby(other.codes).nunique().max() == 1]
