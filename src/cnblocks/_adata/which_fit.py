"""The rule by which tools, tables and plots choose among the stored fits.

It is the fit that `key` names, or else the one that the groups came from, or else the main fit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.fit import fitted_source
from cnblocks._adata.store.slots import Slots

if TYPE_CHECKING:
    from anndata import AnnData


class _DefaultKey(str):
    """Signatures show `key="cnsbm"`. Its own type tells that default from the same name passed on purpose."""


DEFAULT_KEY: str = _DefaultKey("cnsbm")


def is_chosen(key: str) -> bool:
    """Whether the caller passed this key, and did not leave the default."""
    return key is not DEFAULT_KEY


def fit_key(adata: AnnData, key: str) -> str:
    """The key of the fit for work without groups. If there is no such fit, the default, for an error to name."""
    check_anndata(adata)
    return fit_key_of_groups(adata, key, groupby=None, copy_numbers=False) or str(key)


def fit_key_of_groups(adata: AnnData, key: str, groupby: str | None, *, copy_numbers: bool) -> str | None:
    """The key of the fit that goes with a column of `obs`, or None. With `copy_numbers`, none of residuals will do."""
    if is_chosen(key):
        return key
    if groupby is None:
        return _main_fit(adata) or fits_of_clones(adata).get(DEFAULT_CLONE_KEY)
    return _origin(adata, groupby, copy_numbers=copy_numbers) or _main_fit(adata)


def sources_of_fits(adata: AnnData) -> dict[str, Source]:
    """The values that each stored fit read, by its key."""
    return {key: fitted_source(slots.params_of(stored)) for key, stored in slots.results(adata, "cnsbm").items()}


def sources_of_copy_numbers(adata: AnnData) -> dict[str, Source]:
    """As `sources_of_fits`, without the fits of residuals."""
    return {key: source for key, source in sources_of_fits(adata).items() if not source.coding.signed}


def fits_of_clones(adata: AnnData) -> dict[str, str]:
    """The key of the fit that each result of `tl.clones` started from, if it did, by its own key."""
    params = {key: slots.params_of(stored) for key, stored in slots.results(adata, "clones").items()}
    return {key: its_params["key"] for key, its_params in params.items() if "key" in its_params}


def clones_without_fit(adata: AnnData) -> list[str]:
    """The keys of the whole results of `tl.clones` that started from no fit. The default one comes first."""
    with_fit = fits_of_clones(adata)
    keys = [key for key in slots.results(adata, "clones") if key not in with_fit and slots.is_whole(adata, key)]
    return sorted(keys, key=lambda key: key != DEFAULT_CLONE_KEY)


def goes_by_clones(adata: AnnData, key: str) -> bool:
    """Whether clones stand in for a fit, as the caller names none and the AnnData has only clones."""
    check_anndata(adata)
    return not is_chosen(key) and not sources_of_copy_numbers(adata) and bool(clones_without_fit(adata))


def _main_fit(adata: AnnData) -> str | None:
    """The fit under the default key, or else the only fit of copy numbers."""
    if DEFAULT_KEY in sources_of_fits(adata):
        return str(DEFAULT_KEY)
    candidates = list(sources_of_copy_numbers(adata))
    return candidates[0] if len(candidates) == 1 else None


def _origin(adata: AnnData, groupby: str, *, copy_numbers: bool) -> str | None:
    """The fit whose clusters, clones or subclones the column holds, or was copied from."""
    fit_of_column = _fits_of_columns(adata)
    of_copy_numbers = sources_of_copy_numbers(adata)
    allowed = of_copy_numbers if copy_numbers else sources_of_fits(adata)
    if fit_of_column.get(groupby) in allowed:
        return fit_of_column[groupby]

    # Tracing a copy matters only where the fits read different values.
    if len(set(of_copy_numbers.values())) < 2:
        return None
    originals = _copied_from(adata, groupby, list(fit_of_column))
    fits = {fit_of_column[name] for name in originals} & set(of_copy_numbers)
    read_the_same = len({of_copy_numbers[name] for name in fits}) == 1
    return min(fits) if read_the_same else None


def _fits_of_columns(adata: AnnData) -> dict[str, str]:
    """The fit behind each column of clusters, clones and subclones."""
    fit_of_column = {key: key for key in sources_of_fits(adata)}
    for key, fit in fits_of_clones(adata).items():
        fit_of_column[key] = fit
        fit_of_column[Slots(key)["sub"]] = fit
    return fit_of_column


def _copied_from(adata: AnnData, groupby: str, names: list[str]) -> list[str]:
    """The columns among `names` that `groupby` repeats, or else those of which it is a renaming or a merger."""
    own = groups(adata, "obs", groupby)
    others = {name: groups(adata, "obs", name) for name in names if name in adata.obs.columns}
    equal = [name for name, other in others.items() if np.array_equal(own.astype(str), other.astype(str))]
    return equal or [name for name, other in others.items() if _splits_no_group(own, other)]


def _splits_no_group(labels: pd.Categorical, original: pd.Categorical) -> bool:
    labels_per_group = pd.Series(labels.codes).groupby(original.codes).nunique()
    return bool(labels_per_group.max() == 1)
