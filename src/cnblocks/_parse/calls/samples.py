"""Which calls of several files are those of the same cell or sample."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.folders import telling_folders
from cnblocks._parse.calls.grid import first_overlap
from cnblocks._parse.calls.part import FEW_CELLS, Part

_SAME_SAMPLE = 0.95  # of the bins agree between two tables of one sample, whose borders differ a little


def with_distinct_cells(parts: list[Part]) -> list[Part]:
    """The parts with a prefix, such as their folder, before names of cells that would otherwise be merged.

    Files of one name in several folders are several samples or runs, and so are two runs of 10x.
    """
    namesakes = defaultdict(list)
    for i, part in enumerate(parts):
        if part.named_by_file:
            namesakes["sample", part.calls.cells.index[0]].append(i)
        elif part.path is not None:
            namesakes["run", "" if part.plan.format.name == "10x" else part.path.name].append(i)
    for (kind, name), group in namesakes.items():
        if not pd.Index(np.concatenate([parts[i].calls.cells.index for i in group])).has_duplicates:
            continue
        paths = [path for i in group if (path := parts[i].path) is not None]
        prefixes = telling_folders(paths) if len(paths) == len(group) else [str(i + 1) for i in group]
        if prefixes is None and kind == "run" and not name:
            prefixes = [path.name.partition("node_")[0].rstrip("_.-") for path in paths]
        if prefixes is None:
            log.caution(f"{listing(paths, 3)} are read as parts of the same samples. Rename them if they are not.")
            continue
        if kind == "run":
            log.caution(f"{listing(paths, 3)} share names of cells, which get {listing(prefixes, 3)} before them.")
        alone = kind == "sample" and len(paths) == len(parts)
        for i, prefix in zip(group, prefixes, strict=True):
            cells = parts[i].calls.cells
            names = pd.Index([prefix if alone else f"{prefix}_{cell}" for cell in cells.index], dtype=object)
            parts[i] = parts[i]._replace(calls=replace(parts[i].calls, cells=cells.set_axis(names)))
    return parts


def caution_if_misspelled(names: pd.Index) -> None:
    plain = pd.Index([unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names])
    if plain.has_duplicates:
        alike = listing(names[plain == plain[plain.duplicated()][0]])
        log.caution(f"The names {alike} are read as different cells. If they are one, spell them alike.")


def check_columns_are_cells(parts: list[Part]) -> None:
    """Raise or warn if files that were taken for matrices of the same few cells may be a sample each."""
    with_the_same_cells = defaultdict(list)
    for part in parts:
        if part.cells_are_columns and part.plan.guessed and len(part.calls.cells) <= FEW_CELLS:
            with_the_same_cells[tuple(part.calls.cells.index)].append(part)
    for cells, group in with_the_same_cells.items():
        # A matrix may be split by chromosome, or be given twice.
        chromosomes = pd.concat([part.calls.intervals["chr"].drop_duplicates() for part in group])
        are_copies = all(np.array_equal(part.calls.values["state"], group[0].calls.values["state"]) for part in group)
        if chromosomes.is_unique or are_copies:
            continue
        doubt = Message(
            f"{listing((part.path or 'a DataFrame' for part in group), 3)} all have the columns {listing(cells)}, "
            "which are taken for cells. If each file is a sample, name its copy numbers with ",
            Argument("columns", {"state": cells[0] if len(cells) == 1 else ...}),
            ". If they are parts of one matrix, pass ",
            Argument("format", "wide"),
            ".",
        )
        intervals = pd.concat([part.calls.intervals for part in group]).sort_values(["chr", "start"])
        if first_overlap(intervals) is not None:
            raise ValueError(doubt)
        log.caution(doubt)


def check_files_are_samples(layouts: Mapping[str, tuple[str, ...]], cells: pd.Index, states: Array) -> None:
    """Raise or warn if several files seem to be tables of the same sample, such as its bins and its segments.

    `layouts` has the header of each sample that is named after its file, and `states` is (cells, bins).
    Such files have names that differ only in their last words, and other columns or the same calls.
    """
    with_the_same_stem = defaultdict(list)
    for name in layouts:
        with_the_same_stem[re.sub(r"(?<=.)([_.-][^\W\d_]+)+$", "", name)].append(name)
    doubts = []
    for names in with_the_same_stem.values():
        # Many names with one stem are a cohort's, as with barcodes after the name of a run.
        for first, second in combinations(names if len(names) <= FEW_CELLS else (), 2):
            one, other = states[cells.get_loc(first)], states[cells.get_loc(second)]
            agrees = (one == other)[(one >= 0) & (other >= 0)]
            are_alike = agrees.size > 0 and agrees.mean() >= _SAME_SAMPLE
            have_other_columns = layouts[first] != layouts[second]
            extends_name = first.startswith(second) or second.startswith(first)
            doubt = (
                f"The files of {first!r} and {second!r} seem to be two tables of the same cell or sample, which would "
                "count twice. List only one file of each, or rename the files if they are of different samples."
            )
            if are_alike and have_other_columns:
                raise ValueError(doubt)
            if have_other_columns or (extends_name and are_alike and agrees.all()):
                doubts.append(doubt)
    if doubts:
        log.caution(doubts[0])
