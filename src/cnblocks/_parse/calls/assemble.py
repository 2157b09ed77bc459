"""From tables to one set of matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._common.ordering import natural_categories, natural_key
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import normal_genome
from cnblocks._model.arrays import Array
from cnblocks._parse.calls import from_rna, intervals
from cnblocks._parse.calls.calls import Calls, combine
from cnblocks._parse.calls.codes import caution_if_coded, caution_if_ratios
from cnblocks._parse.calls.grid import DEFAULT_BIN_SIZE, how_gridded, on_grid, on_own_bins
from cnblocks._parse.calls.not_cells import tree_nodes
from cnblocks._parse.calls.part import Part, read_part
from cnblocks._parse.calls.plan import Plan, plans_for
from cnblocks._parse.calls.reference import Reference
from cnblocks._parse.calls.samples import (
    caution_if_misspelled,
    check_columns_are_cells,
    check_files_are_samples,
    with_distinct_cells,
)
from cnblocks._parse.calls.sources import check_one_build, width_of_common_grid, with_distinct_barcodes, with_sources
from cnblocks._parse.calls.vcf import is_vcf, read_vcf
from cnblocks._parse.calls.wide import lacks_coordinates, read_bare_matrix
from cnblocks._parse.obs.marks import as_mark
from cnblocks._parse.tables.table import FileTable, FrameTable, Table


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `io.read` that apply to each table."""

    format_name: str | None
    columns: Mapping[str, str]
    zero_based: bool | None
    encoding: str | None
    rounds: bool

    def open(self, source: Path | pd.DataFrame) -> Table:
        if isinstance(source, pd.DataFrame):
            table: Table = FrameTable(source)
        elif is_vcf(source, self.encoding):
            table = read_vcf(source, self.encoding)
        else:
            if self.format_name is None:
                from_rna.refuse_other_infercnv_file(source)
            table = FileTable(source, self.encoding)
        return from_rna.regions_of_genes(table) if from_rna.lists_genes(table) else table


class Matrices(NamedTuple):
    """What was read, and what was assumed in reading it."""

    cells: pd.DataFrame
    bins: pd.DataFrame
    layers: dict[str, Array]  # each (cells, bins); `state` has the totals
    hidden_segments: pd.DataFrame | None
    summary: str
    assumed: list[str]


def read_tables(
    sources: Mapping[str, Path | pd.DataFrame], options: TableOptions, *, bin_size: int | None, reference: Reference
) -> Matrices:
    """The matrices of all sources together, on their own bins or, if they are segments or differ, on a grid."""
    parts, names = [], []
    alone = len(sources) == 1
    for name, source in log.progress("reading", iterable=sources.items(), unit=" files"):
        try:
            table = options.open(source)
            plans = plans_for(table, options.format_name, options.columns, rounds=options.rounds, alone=alone)
            if alone and bin_size is None and lacks_coordinates(table, plans[0]):
                return _without_coordinates(table, plans[0])
            parts += [read_part(table, plan, options.zero_based, reference) for plan in plans]
            names += [name] * len(plans)
        except ValueError as error:
            if alone:
                raise
            raise ValueError(Message(error, " If this file holds no calls, list only the files that do.")) from None

    parts = with_distinct_cells(_with_named_sex(parts, reference))
    check_columns_are_cells(parts)
    grids = {name: part.calls.intervals for name, part in zip(names, parts, strict=True)}
    each_has_bins = not alone and not any(
        len(part.calls.cells) == 1 or _are_segments(part.calls, [part.plan]) for part in parts
    )
    if not alone:
        check_one_build(grids)
        parts = with_sources(with_distinct_barcodes(parts, names), names)
    layouts = {part.calls.cells.index[0]: part.header for part in parts if part.named_by_file and part.path}
    summary = "; ".join(dict.fromkeys(part.summary for part in parts))
    assumed = list(dict.fromkeys(each for part in parts for each in part.assumed))
    plans = [part.plan for part in parts]
    keeps_order = all(part.cells_are_columns for part in parts)
    calls = parts[0].calls if len(parts) == 1 else combine([part.calls for part in parts])
    del parts  # frees their copies of the calls

    if not keeps_order:
        calls = _with_sorted_cells(calls)
    calls = _with_agreeing_names(calls, reference)
    if options.format_name is None:
        calls = _without_tree_nodes(calls, plans[0].format.name)
    for caution in dict.fromkeys(plan.format.caution for plan in plans if plan.format.caution):
        log.caution(f"{caution}.")
    neutral, *other_neutrals = {plan.format.unlisted for plan in plans}
    if neutral is not None and not other_neutrals:
        calls = from_rna.with_neutral_regions(calls, neutral, _neutral_chromosomes(calls, reference))
        assumed.append(f"Regions that it does not list have {neutral} copies.")

    hidden = None
    if bin_size is None:
        bin_size = DEFAULT_BIN_SIZE if _are_segments(calls, plans) else None
        if bin_size is None or each_has_bins:
            bin_size = width_of_common_grid(list(grids.values()), bin_size)
    if bin_size is not None:
        bins, matrices, hidden = on_grid(calls, bin_size, reference)
        summary += f", on bins of {bin_size:,} bases"
        assumed.append(how_gridded(bin_size))
    else:
        bins, matrices = on_own_bins(calls)
        assumed.append("Its intervals are taken as bins, which all have the same weight.")
        if reference.lengths is not None and reference.build is None:
            log.warning(
                Message(
                    "the calls have bins of their own, so ",
                    Argument("genome"),
                    " is used only together with ",
                    Argument("bin_size"),
                )
            )

    layouts = {name: header for name, header in layouts.items() if name in calls.cells.index}
    check_files_are_samples(layouts, calls.cells.index, matrices["state"])
    are_ratios = options.rounds and caution_if_ratios(matrices["state"])
    may_be_codes = any(plan.format.name == "table" or plan.format.layout == "wide" or plan.rounds for plan in plans)
    if may_be_codes and not are_ratios:
        caution_if_coded(calls.values["state"])
    cells = calls.cells.assign(**{name: _typed(calls.cells[name]) for name in calls.cells.columns})
    return Matrices(cells, bins, matrices, hidden, summary, assumed)


def _without_coordinates(table: Table, plan: Plan) -> Matrices:
    cells, bins, matrices = read_bare_matrix(table, plan)
    if not (plan.rounds and caution_if_ratios(matrices["state"])):
        caution_if_coded(matrices["state"])
    summary = f"format {plan.format.name!r}, without coordinates"
    assumed = [f"It was read as {summary}.", "The bins are assumed to be in genome order."]
    return Matrices(cells, bins, matrices, None, summary, assumed)


def _with_named_sex(parts: list[Part], reference: Reference) -> list[Part]:
    """The parts with X and Y by name, in the formats that number them. All files together show which numbers."""
    numbered = [part.calls.intervals for part in parts if part.plan.format.numbered_sex]
    if not numbered:
        return parts
    standard = reference.standard_names(pd.concat(numbered, ignore_index=True), numbers_x=True)
    assumed = [
        f"Chromosome {bare_name(name)} is {letter}."
        for name, letter in standard.items()
        if letter in ("X", "Y") and letter != bare_name(name)
    ]
    return [
        part._replace(calls=intervals.with_named_sex(part.calls, standard), assumed=[*part.assumed, *assumed])
        if part.plan.format.numbered_sex
        else part
        for part in parts
    ]


def _with_agreeing_names(calls: Calls, reference: Reference) -> Calls:
    """The calls with one name for each sex chromosome. Cells that are spelled nearly alike get a warning."""
    caution_if_misspelled(calls.cells.index)
    if letters := intervals.numbered_beside_named(calls, reference):
        readings = " and ".join(f"{bare_name(name)} is read as {letter}" for name, letter in letters.items())
        log.caution(f"Some samples number their sex chromosomes and the others name them, so {readings}.")
        return intervals.with_named_sex(calls, letters)
    return calls


def _without_tree_nodes(calls: Calls, format_name: str) -> Calls:
    """The calls without MEDICC2's nodes, which keep their names in a table that was reshaped or renamed."""
    is_node = tree_nodes(calls.cells.index)
    if not is_node.any():
        return calls
    log.caution(
        Message(
            f"{listing(calls.cells.index[is_node], 3)} are named like the nodes of MEDICC2's tree, and are "
            "left out. Pass ",
            Argument("format", format_name),
            " if they are cells.",
        )
    )
    return calls.keep_cells(~is_node)


def _neutral_chromosomes(calls: Calls, reference: Reference) -> dict[str, int]:
    """The lengths, by bare name, of the chromosomes that a list of changes speaks of or passes over as neutral."""
    extents = calls.intervals.groupby("chr")["end"].max().to_dict() | reference.lengths_of(calls.intervals)
    listed = {bare_name(name): length for name, length in extents.items()}
    if reference.lengths is None:
        log.caution(
            Message(
                "Chromosomes without any change are not listed in this format. Pass ",
                Argument("genome"),
                " to get them too.",
            )
        )
        return listed
    # inferCNV leaves the sex chromosomes out unless it is told otherwise, so their absence says nothing.
    whole = pd.DataFrame(
        {"chrom": pd.Categorical(list(reference.lengths)), "start": 1, "end": reference.lengths.values()}
    )
    autosomes = whole["chrom"][normal_genome(whole, reference.build).is_autosome]
    return {name: reference.lengths[name] for name in autosomes} | listed


def _are_segments(calls: Calls, plans: Sequence[Plan]) -> bool:
    """Whether the intervals are segments, which need a grid, and not bins."""
    layouts = {plan.format.layout for plan in plans}
    # Another caller's segments may share the names of a format of bins.
    layouts |= {"either" for plan in plans if plan.guessed and plan.format.layout == "long" and "end" in plan.roles}
    if "segments" in layouts or ("either" in layouts and intervals.are_own_segments(calls)):
        return True
    are_bins = all(plan.format.layout == "long" or plan.format.name == "ginkgo" for plan in plans)
    return not are_bins and intervals.are_shared_segments(calls.intervals)


def _typed(texts: pd.Series) -> pd.Series:
    """A column of the cells as a caller's mark if it is one, and else as categories."""
    mark = as_mark(texts)
    return natural_categories(texts) if mark is None else mark


def _with_sorted_cells(calls: Calls) -> Calls:
    """The calls with their cells in natural order, so that the order of the file's rows makes no difference."""
    names = calls.cells.index
    order = np.array(sorted(range(len(names)), key=lambda i: (natural_key(names[i]), names[i])))
    return replace(calls, cells=calls.cells.iloc[order], cell=np.argsort(order).astype(np.int32)[calls.cell])
