"""The names under which results are stored, and the rules for replacing them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import Axis, column, groups
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.store import stamps
from cnblocks._adata.store.edits import edited_columns
from cnblocks._adata.store.upgrade import is_of_study, up_to_date
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 1
FORMAT_OF_STUDIES = 2  # of a record with a part for each patient, which release 0.3 would misread
DECOMPOSITION = "decomposition"  # after the name of a column, this is the key of its decomposition
Kind: TypeAlias = Literal["cnsbm", "clones", "decompose", "phylogeny", "survival", "match_rna"]
# The entries that every release has written in a record of each kind.
_CONTENT = {
    "cnsbm": {"params", "cell_clusters", "bin_clusters", "block_concentration", "block_state", "cell_concentration"},
    "clones": {"params", "clones", "sizes", "linkage", "outlier_mismatch"},
    "decompose": {"params"},
    "phylogeny": {"params", "parents", "lengths", "leaves", "nodes", "newick"},
    "survival": {"params", "hazard_ratios", "concordance"},
    "match_rna": {"params", "clones", "groups", "rna_sizes", "dna_sizes", "chromosomes", "look_alikes"},
}
_CONTENT_OF_STUDIES = {"params", "patients", "parts", "left_out"}
_NOT_CONTENT = ("format_version", "kind", "params", "version", "lacks")
_COLUMNS_OF_CLONES = ("sub", "probability", "scale", "normal", "outlier", "mismatch", "status", "replication_score")


@dataclass(frozen=True)
class Slots:
    """The names of a result's slots. `Slots("cnsbm")["bins"]` is `"cnsbm_bins"`."""

    key: str

    def __post_init__(self) -> None:
        if not isinstance(self.key, str) or not self.key or "/" in self.key:
            raise ValueError(f"A key must be a name without '/', which h5ad cannot store, not {self.key!r}.")

    def __getitem__(self, suffix: str) -> str:
        return f"{self.key}_{suffix}"

    @property
    def embedding(self) -> str:
        """The name in `obsm` under which scanpy looks for coordinates."""
        return f"X_{self.key}"

    def of_alleles(self, suffix: str) -> tuple[str, str]:
        return self[f"{suffix}_a"], self[f"{suffix}_b"]

    @property
    def decomposed_layers(self) -> list[str]:
        """The primary and residual layers, of the totals and of each allele."""
        return [self["primary"], self["residual"], *self.of_alleles("primary"), *self.of_alleles("residual")]

    def of(self, kind: Kind) -> dict[str, list[str]]:
        """Everything that a result of this kind owns, by attribute of the AnnData."""
        if kind == "cnsbm":
            return {
                "obs": [self.key, self["fit"]],
                "var": [self["bins"]],
                "obsm": [self.key, self.embedding, self["stamp"]],
                "varm": [self["bins"]],
                "layers": [*self.decomposed_layers, self["imputed"]],
                "uns": [self.key, self["colors"], self["bins_colors"], f"dendrogram_{self.key}"],
            }
        if kind == "clones":
            return {
                "obs": [self.key, *(self[suffix] for suffix in _COLUMNS_OF_CLONES)],
                "var": [self["timing"]],
                "obsm": [self["code"], self["stamp"]],
                "varm": [self["consensus"], self["position"]],
                "uns": [self.key, self["colors"], self["sub_colors"], self["status_colors"], f"dendrogram_{self.key}"],
            }
        if kind == "decompose":
            of_groups = Slots(self.key.removesuffix(f"_{DECOMPOSITION}"))
            return {"layers": of_groups.decomposed_layers, "uns": [self.key]}
        if kind == "phylogeny":
            return {
                "obsm": [self["leaf"], self["stamp"]],
                "varm": [self["profiles"], *self.of_alleles("profiles")],
                "uns": [self.key],
            }
        if kind == "match_rna":
            return {
                "obs": [self.key, self["probability"], self["status"]],
                "var": [self["dosage"]],
                "obsm": [self["probabilities"], self["code"], self["stamp"]],
                "varm": [self[each] for each in ("place", "copies", "expression", "statistics")],
                "layers": [self["residual"]],
                "uns": [self.key, self["colors"], f"dendrogram_{self.key}"],
            }
        return {"obsm": [self["stamp"]], "uns": [self.key]}


def results(adata: AnnData, kind: Kind | None = None) -> dict[str, Mapping[str, Any]]:
    """The records in `uns` that this package wrote, brought up to date."""
    return {
        key: up_to_date(adata, key)
        for key, record in adata.uns.items()
        if isinstance(record, Mapping) and "format_version" in record and record.get("kind") in _kinds(kind)
    }


def record(adata: AnnData, key: str, kind: Kind) -> Mapping[str, Any]:
    """The record of the result `key`, after a check that it is there, whole and of a known format."""
    check_anndata(adata)
    stored = results(adata, kind)
    if key not in stored:
        function = "two_stage" if key.endswith("_residual") else kind
        others = f" Stored under other keys: {listing(stored)}." if stored else ""
        raise KeyError(f"There is no result {key!r} in `uns`. Run `cnblocks.tl.{function}` first.{others}")
    if stored[key]["format_version"] > FORMAT_OF_STUDIES:
        raise ValueError(f"The result {key!r} has format version {stored[key]['format_version']}. Upgrade cnblocks.")
    if not is_whole(adata, key):
        raise KeyError(
            f"Only a part of the result {key!r} is left, or it is that of only some cells, as when separate results "
            f"are concatenated. Run `cnblocks.tl.{kind}` again."
        )
    for name in sorted({key, *columns_of(stored[key])} & set(results(adata))):
        stamps.caution_if_outgrown(adata, name)
    return stored[key]


def is_whole(adata: AnnData, key: str) -> bool:
    """Whether the record has all its entries, and is that of all the cells. After `anndata.concat` it may not be."""
    stored = adata.uns[key]
    entries = _CONTENT_OF_STUDIES if is_of_study(stored) else _CONTENT[stored["kind"]]
    return entries <= set(stored) and not stamps.has_foreign_cells(adata, key)


def put_record(adata: AnnData, key: str, kind: Kind, params: Mapping[str, Any], **content: Any) -> None:
    """Write the record `key` to `uns`. Parameters that are None are left out, since not every file can hold them."""
    kept = {
        name: list(value) if isinstance(value, tuple) else value for name, value in params.items() if value is not None
    }
    adata.uns[key] = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "params": kept,
        "version": version("cnblocks"),
        **content,
    }
    if content:
        stamps.put_stamp(adata, key)


def content_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of all that `put_record` was given but the parameters."""
    return deepcopy({name: value for name, value in stored.items() if name not in _NOT_CONTENT and value is not None})


def params_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A record's parameters as plain Python values, whichever file they have been through."""
    return {name: np.asarray(value).tolist() for name, value in stored.get("params", {}).items()}


def columns_of(stored: Mapping[str, Any]) -> set[str]:
    """The names of the columns of `obs` that a result was computed from."""
    params = params_of(stored)
    return {*params.get("groupby", ()), *params.get("covariates", ())}


def dependents(adata: AnnData, key: str, kind: Kind) -> list[str]:
    """The results that have no meaning without the result `key`, as they describe its groups or its layers."""
    own, found = Slots(key).of(kind), []
    for other, stored in results(adata).items():
        has_own_profiles = stored["kind"] in ("clones", "phylogeny")
        reads_layer = not has_own_profiles and params_of(stored).get("layer") in own.get("layers", ())
        if other != key and (reads_layer or columns_of(stored) & set(own.get("obs", ()))):
            found.append(other)
    return found


def owned_slots(adata: AnnData, key: str, kind: Kind) -> dict[str, list[str]]:
    """The slots of the result `key`. A name that it lacks is the user's."""
    owned, stored = Slots(key).of(kind), results(adata, kind).get(key)
    if stored is not None and is_of_study(stored):
        return owned | {"var": [], "varm": slots_by_bin(key, kind)}
    if stored is None or not is_whole(adata, key):
        return owned
    return {where: [name for name in own if name not in stored["lacks"]] for where, own in owned.items()}


def slots_by_bin(key: str, kind: Kind) -> list[str]:
    """The names of a result's slots in `var` and `varm`. A study has them all in `varm`, for each patient."""
    owned = Slots(key).of(kind)
    return [*owned.get("var", ()), *owned.get("varm", ())]


def stale_slots(adata: AnnData, key: str, kind: Kind) -> dict[str, list[str]]:
    """The slots of the result `key`, and of all results that depend on it."""
    stale = owned_slots(adata, key, kind)
    for other in dependents(adata, key, kind):
        for attribute, names in stale_slots(adata, other, adata.uns[other]["kind"]).items():
            stale[attribute] = [*stale.get(attribute, ()), *names]
    return stale


def make_room(adata: AnnData, key: str, kind: Kind) -> None:
    """Drop an earlier result of this name. Edited labels and all else in its slots are the user's, and are kept."""
    if key not in results(adata, kind):
        set_aside(adata, Slots(key).of(kind) | {"uns": [key]})
    else:
        owned = owned_slots(adata, key, kind)
        needed = {where: Slots(key).of(kind).get(where, []) for where in ("obs", "var", "obsm")}
        set_aside(adata, {where: [name for name in needed[where] if name not in owned[where]] for where in needed})
        records, stale = results(adata), stale_slots(adata, key, kind)["uns"]
        replaced = [name for name in records if name in stale and is_whole(adata, name)]
        set_aside(adata, {"obs": [each for name in replaced for each in edited_columns(adata, name, records[name])]})
    discard(adata, key, kind)


def set_aside(adata: AnnData, names: Mapping[str, list[str]]) -> None:
    """Copy those of the named slots that are in use to new names, with their colours, and say so."""
    moves = []
    for attribute, its_names in names.items():
        slot, is_frame = getattr(adata, attribute), attribute in ("obs", "var")
        taken = set(slot.columns if is_frame else slot)
        for name in (name for name in its_names if name in taken):
            new = _spare_name(name, taken)
            slot[new] = column(adata, cast(Axis, attribute), name).values if is_frame else slot[name]
            if is_frame and f"{name}_colors" in adata.uns:
                adata.uns[f"{new}_colors"] = adata.uns[f"{name}_colors"]
            moves.append(f"`{attribute}[{name!r}]` as `{attribute}[{new!r}]`")
    if moves:
        log.caution(f"The result needs names that were in use, so this keeps your {', '.join(moves)}.")


def _spare_name(name: str, taken: set[str]) -> str:
    """The first of `name_original`, `name_original_2` and so on that is free."""
    spare, number = f"{name}_original", 1
    while spare in taken:
        number += 1
        spare = f"{name}_original_{number}"
    return spare


def discard(adata: AnnData, key: str, kind: Kind) -> None:
    """Delete the result `key`, and all results that depend on it."""
    if kind == "cnsbm":
        for name, clones in results(adata, "clones").items():
            # What was brought up to date from this fit must outlive it.
            adata.uns[name] = {**adata.uns[name], "params": clones["params"]}
    for attribute, names in stale_slots(adata, key, kind).items():
        slot = getattr(adata, attribute)
        if attribute not in ("obs", "var"):
            for name in set(names) & set(slot):
                del slot[name]
        elif slot.columns.isin(names).any():
            # The frames of a lazily read AnnData have no `del`.
            setattr(adata, attribute, slot[[name for name in slot.columns if name not in names]].copy())


def target(adata: AnnData, key: str, kind: Kind, *, copy: bool) -> AnnData:
    """The AnnData to write to, once it is certain that the result can go there."""
    check_anndata(adata)
    Slots(key)  # raises if the key cannot be stored
    if key in results(adata) and key not in results(adata, kind):
        raise ValueError(f"{key!r} holds a result of `tl.{adata.uns[key]['kind']}`. Choose another `key_added`.")
    if adata.isbacked and (copy or adata.is_view):
        raise ValueError(
            "A backed AnnData can be neither copied nor changed through a view. "
            "Pass the whole of it with `copy=False` and choose cells with `mask_obs`, or call `to_memory()`."
        )
    return adata.copy() if copy else adata


@contextmanager
def transaction(adata: AnnData) -> Iterator[None]:
    """Put every slot back if the block fails or is interrupted."""
    if adata.is_view:
        # Deleting from a view's frames would not reach the AnnData; a write makes it one of its own.
        adata.uns = dict(adata.uns)
    frames = {axis: getattr(adata, axis).copy() for axis in ("obs", "var")}
    mappings = {name: dict(getattr(adata, name)) for name in ("obsm", "varm", "layers", "uns")}
    try:
        yield
    except BaseException:
        for name, content in {**frames, **mappings}.items():
            setattr(adata, name, content)
        raise


def spread(values: Array, index: Array, length: int, fill: Any = np.nan) -> Array:
    """An array of `length` rows, with `values` at `index` and `fill` at all others."""
    full = np.full((length, *values.shape[1:]), fill, dtype=values.dtype)
    full[index] = values
    return full


def numbered(n: int) -> Array:
    """The labels "0", "1" and so on of `n` clusters."""
    return np.arange(n).astype(str).astype(object)


def put_labels(adata: AnnData, axis: Axis, name: str, codes: Array, labels: Array) -> None:
    """Write a categorical column from each item's place in `labels`, or -1."""
    getattr(adata, axis)[name] = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def label_codes(adata: AnnData, axis: Axis, name: str, labels: Array) -> Array:
    """Each item's place in `labels`, or -1. Subsetting shifts a column's own codes, so go by label."""
    values = groups(adata, axis, name)
    place = pd.Index(labels).get_indexer(values.categories)
    if (place < 0).any():
        raise ValueError(
            f"`{axis}[{name!r}]` has labels that its stored result lacks: {listing(values.categories[place < 0])}. "
            "Keep renamed labels in a column of their own, and run the tool again."
        )
    return np.append(place, -1)[values.codes]


def colours_by_label(adata: AnnData, axis: Axis, name: str) -> dict[str, str]:
    """The colours that scanpy keeps for a column, if it has one for every category."""
    labels = groups(adata, axis, name, as_stored=True).categories
    colours = list(adata.uns.get(f"{name}_colors", ()))
    return dict(zip(labels, map(str, colours), strict=False)) if len(colours) >= len(labels) else {}


def put_colours(adata: AnnData, axis: Axis, name: str, colours: Mapping[str, str]) -> None:
    """Store a column's colours as scanpy does, if every category has one."""
    labels = groups(adata, axis, name, as_stored=True).categories
    if all(label in colours for label in labels):
        adata.uns[f"{name}_colors"] = np.array([colours[label] for label in labels], dtype=object)


def _kinds(kind: Kind | None) -> tuple[str, ...]:
    return tuple(_CONTENT) if kind is None else (kind,)
