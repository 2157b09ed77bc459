"""Which patients a call of a public table or plot is made for."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import default_groupby, find_study
from cnblocks._adata.study.patients import Study

_NAMING_GROUPS = ("group", "reference")


class Call(NamedTuple):
    """The patients of a call, and its arguments after the AnnData."""

    study: Study
    options: dict[str, Any]


def call_by_patient(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Call | None:
    """The call that is made for each patient, or None if the function is to take the AnnData as a whole."""
    signature = inspect.signature(function)
    given = dict(signature.bind(*arguments, **options).arguments)
    adata = given.pop(next(iter(signature.parameters)))
    default_key = signature.parameters["key"].default if "key" in signature.parameters else None
    if (study := find_study(adata, given.get("groupby"), given.get("key", default_key))) is None:
        return None
    named = [str(label) for name in _NAMING_GROUPS for label in np.ravel(np.array(given.get(name, ()), dtype=object))]
    if named:
        labels = groups(adata, "obs", given.get("groupby") or default_groupby(adata))
        patients = set(study.patients[labels.isin(named)].dropna())
        if len(patients) > 1:
            return None  # the user compares groups of several patients
        study = study.only(patients) if patients else study
    if given.get("genes") is not None:  # a whole annotation takes seconds to read
        given["genes"] = genes_of(adata, given["genes"], given.pop("gene_names", None), given.get("genome"))
    return Call(study, given)
