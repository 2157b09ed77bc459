"""The stored format of a study: the results of several patients under one key, each of which can be taken out whole.

What is per cell goes into the usual slots. What is per bin stands side by side in `varm`. The record has the
patients' own records as its `parts`, and the second column of the stamps says which patient each cell is of.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import origin_of, put_origin
from cnblocks._adata.store.slots import Kind, Slots
from cnblocks._adata.store.stamps import put_stamp
from cnblocks._adata.store.upgrade import is_of_study
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

_POOLED_ENTRIES = ("clones", "sizes", "support", "outlier_limits", "subclones", "subclone_support")


class Part(NamedTuple):
    """A patient's cells in the study, and an AnnData of them that holds its results."""

    rows: Array  # of obs
    adata: AnnData


def study_keys(adata: AnnData, kind: Kind | None = None) -> list[str]:
    """The keys of the whole results that have a part for each patient."""
    return [
        key for key, record in slots.results(adata, kind).items() if is_of_study(record) and slots.is_whole(adata, key)
    ]


def patients_of(adata: AnnData, key: str) -> pd.Categorical:
    """Each cell's patient in the result `key`. The categories are all that it has, also in a subset."""
    stamps = adata.obsm.get(Slots(key)["stamp"])
    if stamps is None or stamps.shape[1] < 2:
        raise KeyError(
            f"`obsm[{Slots(key)['stamp']!r}]` no longer tells the patients apart. "
            f"Run `cnblocks.tl.{adata.uns[key]['kind']}` again."
        )
    numbers = np.nan_to_num(np.asarray(stamps)[:, 1]).astype(np.intp)  # counted from 1, with 0 for none
    return pd.Categorical.from_codes(numbers - 1, pd.Index(list(map(str, adata.uns[key]["patients"])), dtype=object))


def left_out_of(adata: AnnData, key: str) -> dict[str, str]:
    """By name, the reason of each patient that has no part in the result `key`."""
    record = adata.uns[key]
    return {str(record["patients"][int(number)]): str(reason) for number, reason in record["left_out"].items()}


def write_study(
    adata: AnnData,
    key: str,
    batch_key: str,
    patients: pd.Categorical,
    parts: Mapping[str, Part],
    left_out: Mapping[str, str],
) -> None:
    """Write the patients' results `key` as one. Room must have been made for it."""
    records = [{**part.adata.uns[key], "columns": {}} for part in parts.values()]
    kind, names = records[0]["kind"], Slots(key)
    _gather_cells(adata, key, kind, list(parts.values()))
    for name in slots.slots_by_bin(key, kind):
        _put_side_by_side(adata, name, [_by_bin(part.adata, name) for part in parts.values()], records)
    numbers = {name: str(number) for number, name in enumerate(patients.categories)}
    content = {
        "patients": patients.categories.to_numpy(dtype=object),
        "parts": {numbers[name]: record for name, record in zip(parts, records, strict=True)},
        "left_out": {numbers[name]: str(reason) for name, reason in left_out.items() if name in numbers},
    }
    if kind == "clones":
        content |= _pool_clones(adata, names, records, list(parts.values()))
    if kind == "phylogeny":
        trees = [parts[name].adata.uns[key]["newick"] if name in parts else "" for name in patients.categories]
        content["newick"] = np.array(trees, dtype=object)
    slots.put_record(adata, key, kind, _common_params(records) | {"batch_key": batch_key}, **content)
    adata.uns[key]["format_version"] = slots.FORMAT_OF_STUDIES
    adata.obsm[names["stamp"]] = np.column_stack([adata.obsm[names["stamp"]], patients.codes + 1]).astype(np.uint32)


def write_shared_fit(adata: AnnData, key: str, parts: list[Part]) -> None:
    """Write a fit in which the cells of each patient were placed, as an ordinary one. Room must have been made."""
    first, bins = parts[0].adata, Slots(key)["bins"]
    _gather_cells(adata, key, "cnsbm", parts)
    adata.var[bins] = first.var[bins].array
    adata.varm[bins] = first.varm[bins]
    adata.uns[key] = first.uns[key]
    put_stamp(adata, key)


def _gather_cells(adata: AnnData, key: str, kind: Kind, parts: list[Part]) -> None:
    """Write what the patients' results `key` say of each cell: their columns with colours, `obsm` and layers."""
    owned = Slots(key).of(kind)
    place = np.full(adata.n_obs, -1)  # of each cell among the parts' rows, end to end
    rows = np.concatenate([part.rows for part in parts])
    place[rows] = np.arange(len(rows))

    def in_all(attribute: str) -> list[str]:
        return [name for name in owned.get(attribute, ()) if all(name in getattr(p.adata, attribute) for p in parts)]

    for name in in_all("obs"):
        adata.obs[name] = values = _gathered_column([part.adata.obs[name] for part in parts], place)
        if isinstance(values, pd.Categorical):
            colours = [slots.colours_by_label(part.adata, "obs", name) for part in parts]
            adata.uns.pop(f"{name}_colors", None)
            slots.put_colours(adata, "obs", name, {label: own[label] for own in colours for label in own})
    for attribute in ("obsm", "layers"):
        for name in in_all(attribute):
            getattr(adata, attribute)[name] = _gathered_rows([getattr(p.adata, attribute)[name] for p in parts], place)


def _gathered_column(columns: list[pd.Series], place: Array) -> Any:
    """The columns as one, with a missing value, or False, where `place` is -1."""
    if isinstance(columns[0].dtype, pd.CategoricalDtype):
        joined = pd.api.types.union_categoricals([each.cat.as_unordered() for each in columns])
        return joined.take(place, allow_fill=True)
    values = np.concatenate(columns)
    return np.append(values, False if values.dtype == bool else np.nan)[place]


def _gathered_rows(matrices: list[Any], place: Array) -> Any:
    """The matrices' rows as one. NaN or -1 fills the rows where `place` is -1, and the end of a narrower matrix."""
    from scipy import sparse

    width = max(matrix.shape[1] for matrix in matrices)
    if sparse.issparse(matrices[0]):
        empty_row = type(matrices[0])((1, width), dtype=matrices[0].dtype)
        return sparse.vstack([*matrices, empty_row], format="csr")[place]
    gap = {"f": np.nan, "i": -1}.get(matrices[0].dtype.kind, 0)
    widened = [np.pad(each, [(0, 0), (0, width - each.shape[1])], constant_values=gap) for each in matrices]
    return np.vstack([*widened, np.full((1, width), gap, dtype=matrices[0].dtype)])[place]


def _by_bin(adata: AnnData, name: str) -> Array | None:
    """The slot of this name in `varm` or `var` as (bins, columns), if there is one."""
    if name in adata.var.columns:
        return adata.var[name].to_numpy()[:, None]
    return adata.varm.get(name)


def _put_side_by_side(adata: AnnData, name: str, arrays: list[Array | None], records: list[dict[str, Any]]) -> None:
    """Write the patients' arrays as one to `varm`, and each one's range of columns to its record."""
    present = [(array, record) for array, record in zip(arrays, records, strict=True) if array is not None]
    first = 0
    for array, record in present:
        record["columns"][name] = np.array([first, first + array.shape[1]])
        first += array.shape[1]
    if present:
        adata.varm[name] = np.hstack([array for array, _ in present])


def _pool_clones(adata: AnnData, names: Slots, records: list[dict[str, Any]], parts: list[Part]) -> dict[str, Any]:
    """The entries by which the clones of all patients are one list, without a dendrogram. The codes are made to fit."""
    codes, first = adata.obsm[names["code"]], np.zeros(2, dtype=np.int32)
    for record, part in zip(records, parts, strict=True):
        record["first_codes"] = first
        codes[part.rows] += np.where(codes[part.rows] >= 0, first, 0)
        first = first + np.array([len(record["clones"]), len(record["subclones"])], dtype=np.int32)
    return {
        **{name: np.concatenate([record[name] for record in records]) for name in _POOLED_ENTRIES},
        "subclone_parents": np.concatenate([each["subclone_parents"] + each["first_codes"][0] for each in records]),
        "linkage": np.zeros((0, 4)),
        "outlier_mismatch": max(float(record["outlier_mismatch"]) for record in records),
        "renamed": any(record["renamed"] for record in records),
        "regrouped": any(record.get("regrouped", False) for record in records),
        "replication": next((each["replication"] for each in records if each["replication"] != "visible"), "visible"),
    }


def _common_params(records: list[dict[str, Any]]) -> dict[str, Any]:
    """The parameters that are the same for all patients. Their sex and their use of alleles may differ."""
    first, *others = map(slots.params_of, records)
    return {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}


def take_out(patient: AnnData, key: str) -> None:
    """Make the study's result `key` that of one patient, in an AnnData of its cells, or delete it if it has none."""
    study, names = patient.uns[key], Slots(key)
    owned, numbers = names.of(study["kind"]), np.unique(patients_of(patient, key).codes)
    if len(numbers) > 1 or str(numbers[0]) not in study["parts"]:
        slots.discard(patient, key, study["kind"])
        return
    record = dict(study["parts"][str(numbers[0])])
    columns = record.pop("columns")
    for name in set(patient.varm) & set(slots.slots_by_bin(key, study["kind"])):
        of_all = np.asarray(patient.varm.pop(name))
        if name in columns and name in owned.get("var", ()):
            patient.var[name] = of_all[:, columns[name][0]]
        elif name in columns:
            patient.varm[name] = of_all[:, slice(*columns[name])]
    if study["kind"] == "clones":
        codes = np.asarray(patient.obsm[names["code"]])
        patient.obsm[names["code"]] = np.where(codes >= 0, codes - record.pop("first_codes"), -1)
    if study["kind"] == "match_rna" and names["probabilities"] in patient.obsm:
        patient.obsm[names["probabilities"]] = patient.obsm[names["probabilities"]][:, : len(record["clones"])]
    patient.obsm[names["stamp"]] = np.full((patient.n_obs, 1), record["stamp"], dtype=np.uint32)
    patient.uns[key] = record
    put_origin(patient, doubts=[*origin_of(patient, "doubts"), *map(str, record.get("doubts", ()))])
