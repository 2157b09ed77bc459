"""What is expected of each cell, and the events that are its own, for the tables, the report and the explorer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, groups, has_coordinates
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.genome import arms_of, named_regions, normal_genome_of
from cnblocks._adata.lookup import Grouping, find_groups, parents_of
from cnblocks._adata.reading.source import Encoded, Source
from cnblocks._adata.status import has_status
from cnblocks._adata.store.clones import StoredClones
from cnblocks._adata.study.patients import Study
from cnblocks._adata.summaries import runs_as_counted
from cnblocks._common.memory import release_freed_memory
from cnblocks._common.remembering import once, reading_once
from cnblocks._genome.names import bare_name
from cnblocks._model.alleles import UNKNOWN
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import likeliest_scale
from cnblocks._model.instability.deviations import Expected
from cnblocks._model.instability.events import (
    ALLELE_NAMES,
    KIND_NAMES,
    SHORTEST_SEGMENT,
    Events,
    Kind,
    Reference,
)
from cnblocks._model.instability.private import Groups, private_events
from cnblocks._model.instability.shared import whole_arm_of
from cnblocks._model.runs.encoding import GAP
from cnblocks._model.runs.pieces import changes_along

if TYPE_CHECKING:
    from anndata import AnnData


class PrivateEvents(NamedTuple):
    """The events of the cells that were examined. The table must not be changed."""

    # As `get.private_events` with the shared ones, but with each `cell` as its place in `obs`, and texts as categories.
    table: pd.DataFrame
    is_examined: Array  # (cells,)
    against: Grouping
    copies: pd.DataFrame  # (groups, chromosomes): the mean consensus copy number, where there is any DNA to see
    has_arms: bool

    def private(self, *columns: str) -> pd.DataFrame:
        """The events that are not shared, with those of these columns that the table has."""
        return self.table.filter(columns)[~self.table["shared"]]


def can_find_private_events(grouping: Grouping) -> bool:
    """Whether the groups are clones or subclones along a genome, of which some cells passed QC."""
    if grouping.origin is None or not has_coordinates(grouping.adata) or grouping.source.coding.signed:
        return False
    return bool(((finest_groups(grouping).labels.codes >= 0) & has_status(grouping, "ok", unless_unknown=True)).any())


def finest_groups(grouping: Grouping) -> Grouping:
    """The subclones if the groups are clones that have any, and else the groups themselves."""
    if grouping.clones is None or grouping.clones.column("sub") is None:
        return grouping
    name = grouping.clones.slots["sub"]
    return replace(grouping, name=name, labels=groups(grouping.adata, "obs", name))


def expected_on(adata: AnnData, source: Source, encoded: Encoded, table: Array) -> Expected:
    """The table (rows, bins in genome order) on the bins that were read, with what their categories stand for."""
    bins, places = coordinates(adata), places_of(adata, encoded)
    if encoded.alphabet is None:
        calls = np.minimum(np.arange(encoded.shards.head.n_states) + source.coding.states[0], source.coding.max_state)
    else:
        calls = encoded.alphabet.total
    return Expected(
        totals=np.ascontiguousarray(table[:, places], dtype=np.float32),
        call_of_category=np.append(calls, np.nan).astype(np.float32),
        chromosome=bins["chrom"].cat.codes.to_numpy()[places],
        length=(bins["end"] - bins["start"] + 1).to_numpy()[places],
    )


def places_of(adata: AnnData, encoded: Encoded) -> Array:
    """The place in genome order of each bin that was read."""
    return np.argsort(coordinates(adata).index.to_numpy())[encoded.bins]


def private_events_of(
    against: Grouping,
    *,
    alleles: bool | Sequence[str] | None = None,
    status: str | Sequence[str] = "ok",
    min_length: float = SHORTEST_SEGMENT,
) -> PrivateEvents:
    """The events of the cells of this status against the consensus of their groups. Without QC, all cells count."""
    adata, layers = against.adata, against.alleles(alleles)
    if against.source.coding.signed:
        raise ValueError(
            f"The groups in {against.name!r} are of residuals. Pass groups of copy numbers, such as clones."
        )
    is_wanted = (against.labels.codes >= 0) & has_status(against, status, unless_unknown=True)
    if not is_wanted.any():
        raise ValueError(
            f"No cell has both a group in {against.name!r} and the status {status!r}. Pass another `status`."
        )
    with reading_once(adata):
        what = "private events", against.source, against.name, layers, is_wanted.tobytes(), min_length
        if against.origin is None or not against.origin.is_of_study:
            return once(adata, what, lambda: _find(against, layers, is_wanted, min_length))
        return once(adata, what, lambda: _of_study(against, alleles=alleles, status=status, min_length=min_length))


def _of_study(against: Grouping, **options: Any) -> PrivateEvents:
    """The events of a study's cells, as each patient's are found alone."""
    assert against.origin is not None
    study, labels = Study.stored(against.adata, against.origin.slots.key), against.labels.categories

    def of_patient(patient: AnnData) -> PrivateEvents:
        return private_events_of(find_groups(patient, against.name, layer=against.layer), **options)

    tables, copies, is_examined = [], [], np.zeros(against.adata.n_obs, dtype=bool)
    for name, found in study.as_they_come(of_patient, reasons={}):
        tables.append(found.table.assign(cell=study.rows[name][found.table["cell"]]))
        copies.append(found.copies.set_axis(found.against.labels.categories))
        is_examined[study.rows[name]] = found.is_examined
    of_groups = pd.concat(copies).groupby(level=0).first().reindex(labels).fillna(0).reset_index(drop=True)
    return PrivateEvents(pd.concat(tables, ignore_index=True), is_examined, against, of_groups, found.has_arms)


def _find(against: Grouping, layers: tuple[str, str] | None, is_wanted: Array, min_length: float) -> PrivateEvents:
    adata, arm = against.adata, arms_of(against.adata)
    encoded = runs_as_counted(against, layers, is_wanted)
    consensus = consensus_of(against, layers)
    own, clones = _groups(consensus, encoded, arm), None
    if against.origin is not None and against.clones is None:
        clones = _groups(_of_clones(consensus, against.origin), encoded, arm)
    events, is_shared = private_events(encoded.shards, own, clones, min_length)

    release_freed_memory()
    events = events._replace(cell=encoded.cells[events.cell])
    table = _as_table(adata, events, own.reference, places_of(adata, encoded), arm)
    table["shared"] = is_shared
    release_freed_memory()
    return PrivateEvents(
        table=table,
        is_examined=np.isin(np.arange(adata.n_obs), encoded.cells),
        against=against,
        copies=_mean_by_chromosome(adata, _on_chromosomes(adata, consensus.counts.consensus()[0])),
        has_arms=bool((arm != "").any()),
    )


def _groups(consensus: Consensus, encoded: Encoded, arm: pd.Categorical) -> Groups:
    """The consensus on the bins that were read, with the group and the scale of each cell that was read."""
    grouping, adata = consensus.grouping, consensus.grouping.adata
    places, codes = places_of(adata, encoded), grouping.labels.codes[encoded.cells].astype(np.intp)
    expected = expected_on(adata, grouping.source, encoded, _on_chromosomes(adata, consensus.state()))
    arm_number = np.cumsum(changes_along(expected.chromosome, arm.codes[places])) - 1
    reference = Reference(expected, arm_number, grouping.source.coding.max_state)
    if encoded.alphabet is not None and (pairs := consensus.alleles()) is not None and _is_phased(grouping.origin):
        allele_b, of_category = pairs[:, places, 1], np.append(encoded.alphabet.allele_b, UNKNOWN)
        allele_b, of_category = (np.where(each == UNKNOWN, np.nan, each) for each in (allele_b, of_category))
        reference = reference._replace(allele_b=allele_b, b_of_category=of_category)
    scale = _scales(encoded, codes, consensus) if grouping.origin is None else grouping.scale[encoded.cells]
    return Groups(reference, codes, scale)


def _of_clones(subclones: Consensus, stored: StoredClones) -> Consensus:
    """The consensus of the clones, each of which pools the subclones that it has most cells of."""
    clones, parent = np.unique(parents_of(subclones.grouping, stored.labels), return_inverse=True)
    labels = pd.Categorical.from_codes(np.append(parent, -1)[subclones.grouping.labels.codes], pd.Index(clones))
    pooled = subclones.combined(np.arange(len(clones))[:, None] == parent)
    return pooled._replace(grouping=replace(subclones.grouping, labels=labels))


def _on_chromosomes(adata: AnnData, states: Array) -> Array:
    """The states (groups, bins in genome order) with NaN on scaffolds and mitochondria, which do not segregate."""
    return np.where(normal_genome_of(adata).is_chromosomal[coordinates(adata).index], states, np.nan)


def _is_phased(clones: StoredClones | None) -> bool:
    """Whether A is the same allele in every cell, unless the clone model has found that it is not."""
    return clones is None or not clones.has_model or bool(clones.record["model"]["phased"])


def _scales(encoded: Encoded, codes: Array, consensus: Consensus) -> Array:
    """The multiple of its group's consensus at which each cell was called, where no clone model has said so."""
    adata, n_totals = consensus.grouping.adata, len(consensus.counts.states)
    votes = np.nan_to_num(consensus.counts.consensus()[0], nan=GAP).astype(np.int16)[:, places_of(adata, encoded)]
    totals = encoded.totals()
    capped = totals.recode(np.minimum(np.arange(totals.head.n_states), n_totals - 1), n_totals)
    return capped.stack(likeliest_scale, codes, shared=[votes])


def _mean_by_chromosome(adata: AnnData, states: Array) -> pd.DataFrame:
    """The mean of `states` (groups, bins in genome order) in each chromosome that has any copies."""
    means = pd.DataFrame(states.T).groupby(coordinates(adata)["chrom"].array, observed=True).mean().fillna(0).T
    return means.loc[:, (means > 0).any()].rename(columns=str)


def _as_table(adata: AnnData, events: Events, reference: Reference, places: Array, arm: pd.Categorical) -> pd.DataFrame:
    """The events with their places. That of a chromosome or an arm is all of it, also where a cell has no calls."""
    bins = coordinates(adata).reset_index(drop=True)
    is_chromosome, is_arm = events.kind == Kind.CHROMOSOME, events.kind == Kind.ARM
    in_whole_arm = places[np.searchsorted(reference.arm, whole_arm_of(events, reference))]
    first, last = places[events.start], places[events.stop - 1]
    for is_whole, units in ((is_chromosome, [bins["chrom"]]), (is_arm, [bins["chrom"], arm])):
        of_unit = bins.index.to_series().groupby(units, observed=True)
        first = np.where(is_whole, np.minimum(first, of_unit.transform("min").to_numpy()[in_whole_arm]), first)
        last = np.where(is_whole, np.maximum(last, of_unit.transform("max").to_numpy()[in_whole_arm]), last)

    chromosome, start, end = bins["chrom"].array[first], bins["start"].to_numpy(), bins["end"].to_numpy()
    bases_before = np.append(0, np.cumsum(end - start + 1))
    columns = {"cell": events.cell, "chrom": chromosome, "start": start[first], "end": end[last]}
    columns["length"] = bases_before[last + 1] - bases_before[first]
    sizes = len(bins), len(bins), len(Kind), len(arm.categories)
    key = np.ravel_multi_index((first, last, events.kind, arm.codes[in_whole_arm]), sizes)
    columns["region"] = _regions(adata, pd.DataFrame(columns, copy=False), events.kind, arm[in_whole_arm], key)
    columns["kind"] = pd.Categorical.from_codes(events.kind, list(KIND_NAMES))
    columns |= {"change": events.change, "state": events.state}
    if reference.allele_b is not None:
        columns["allele"] = pd.Categorical.from_codes(events.allele, list(ALLELE_NAMES))
    return pd.DataFrame(columns, copy=False)


def _regions(adata: AnnData, places: pd.DataFrame, kind: Array, arm: pd.Categorical, key: Array) -> pd.Categorical:
    """The name of each event's region. Many cells have the same event, with one `key`, which is named once."""
    number, keys = pd.factorize(key)
    example = np.empty(len(keys), dtype=np.intp)
    example[number] = np.arange(len(number))
    distinct = places.iloc[example]
    is_arm, is_segment = kind[example] == Kind.ARM, kind[example] == Kind.SEGMENT

    chromosome = distinct["chrom"].array
    names = np.array([bare_name(name) for name in chromosome.categories], dtype=object)[chromosome.codes]
    names[is_arm] += np.asarray(arm[example[is_arm]], dtype=object)
    names[is_segment] = named_regions(adata, distinct[is_segment])
    codes, categories = pd.factorize(names)
    return pd.Categorical.from_codes(codes[number], pd.Index(categories, dtype=object))
