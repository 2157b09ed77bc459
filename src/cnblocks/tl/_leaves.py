"""What a tree is built from: the profiles of its leaves, the normal genome at its root, and which leaves to trust."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes, coordinates, genome_order, groups
from cnblocks._adata.consensus import consensus_if_readable
from cnblocks._adata.genome import normal_genome_of, on_chromosomes
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.reading.source import Source, read_runs
from cnblocks._adata.regrouping import current_clones, support_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import WELL_SUPPORTED
from cnblocks._adata.summaries import counts_of, pairs_of
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.normal import NormalGenome
from cnblocks._genome.sex import infer_sex, median_copies
from cnblocks._model.alleles import likeliest_pair
from cnblocks._model.arrays import Array
from cnblocks._model.clones.normal import are_diploid
from cnblocks._model.clones.tracks import first_of_each, on_positions, place_bins
from cnblocks._model.phylogeny.doublings import SOUND_SHARE, Doublings, Rules
from cnblocks._model.phylogeny.profiles import Genome
from cnblocks._model.runs.encoding import GAP

if TYPE_CHECKING:
    from anndata import AnnData

MOST_GROUPS = 100  # the search for the most parsimonious tree is too slow for more
MOST_CELLS = 12_000  # the distances between so many take 2.3 GB
_BYTES_PER_PAIR = 16  # of cells: a float64 distance, held twice
_SEXES = ("female", "male")
_SPELLINGS = {"female": "female", "f": "female", "male": "male", "m": "male", "": None}
_LEAVES_FOR_SEX = 1000  # more add time and no certainty


class Leaves(NamedTuple):
    """The profiles that a tree is built of."""

    names: list[str]
    of_cell: Array  # each cell's leaf, or -1
    bins: Array  # indices into var, in genome order
    totals: Array  # (leaves, bins)
    allele_b: Array | None  # (leaves, bins)

    def by_minor_allele(self) -> Leaves:
        """The leaves with the allele of fewer copies as B, for calls that are not phased across cells."""
        if self.allele_b is None:
            return self
        minor = np.minimum(self.allele_b, self.totals - self.allele_b)
        return self._replace(allele_b=np.where(self.allele_b == GAP, GAP, minor))

    def at(self, keep: Array) -> Leaves:
        """The leaves on some of their bins."""
        allele_b = None if self.allele_b is None else self.allele_b[:, keep]
        return self._replace(bins=self.bins[keep], totals=self.totals[:, keep], allele_b=allele_b)


def leaves_of_cells(adata: AnnData, source: Source, layers: tuple[str, str] | None, wanted: Array) -> Leaves:
    """A leaf for each wanted cell in which anything is observed."""
    remedy = "Choose cells with `mask_obs`, or build the tree of the subclones with `groupby='clone_sub'`."
    if wanted.sum() > MOST_CELLS:
        raise ValueError(f"A tree takes at most {MOST_CELLS:,} cells, not {wanted.sum():,}. {remedy}")
    if adata.obs_names[wanted].has_duplicates:
        raise ValueError("The leaves of a tree need distinct names. Call `adata.obs_names_make_unique()` first.")
    require_memory(_BYTES_PER_PAIR * wanted.sum() ** 2, f"A tree of {wanted.sum():,} cells", remedy)
    shards, rows, bins, alphabet = read_runs(adata, source, cell_mask=wanted, alleles=layers)
    runs = on_positions(shards.gather())
    states = np.repeat(runs.expand(runs.state), runs.width, axis=1)
    totals, allele_b = states, None
    if alphabet is not None:
        totals, allele_b = (
            np.append(each, GAP).astype(np.int16)[states] for each in (alphabet.total, alphabet.allele_b)
        )
    of_cell = slots.spread(np.arange(len(rows)), rows, adata.n_obs, -1)
    return Leaves(list(adata.obs_names[rows]), of_cell, bins[first_of_each(place_bins(len(bins)))], totals, allele_b)


def leaves_of_groups(grouping: Grouping, layers: tuple[str, str] | None, wanted: Array) -> Leaves:
    """A leaf for each group, with the consensus of its wanted cells. Whole clones keep that of `tl.clones`.

    A mixed region is unknown, so that it gives no event.
    """
    adata = grouping.adata
    labels = pd.Categorical.from_codes(np.where(wanted, grouping.labels.codes, -1), grouping.labels.categories)
    labels = labels.remove_unused_categories()
    names, codes = list(labels.categories), labels.codes
    bins = coordinates(adata).index.to_numpy()
    if not 0 < len(names) <= MOST_GROUPS:
        raise ValueError(
            f"A tree takes 1 to {MOST_GROUPS} groups, and {grouping.name!r} has {len(names):,}. "
            "Pass another `groupby`, choose some with `mask_obs`, or pass `cells=True`."
        )
    of_wanted = replace(grouping, labels=labels)

    clones, all_codes = grouping.clones, grouping.labels.codes
    are_whole = not np.isin(all_codes[~wanted], all_codes[codes >= 0]).any()
    if clones is not None and are_whole and grouping.source == clones.source:
        stored = current_clones(clones)
        totals = stored.consensus[np.ix_(genome_order(adata), pd.Index(stored.names).get_indexer(names))].T
    else:
        totals = np.nan_to_num(counts_of(of_wanted).consensus()[0], nan=GAP)
    totals, allele_b = totals.astype(np.int64), None
    if (counts := pairs_of(of_wanted, layers)) is not None:
        allele_b = likeliest_pair(totals, counts.pairs, counts.typical)[..., 1]
    if (stated := consensus_if_readable(of_wanted, "mixed regions were not looked for", layers or False)) is not None:
        totals = np.where(stated.has_mixed_total, GAP, totals)
        allele_b = None if allele_b is None else np.where(stated.is_mixed, GAP, allele_b)
    return Leaves(names, codes, bins, totals, allele_b).at((totals != GAP).any(axis=0))


def check_sex(adata: AnnData, sex: str | None) -> None:
    """Raise unless `sex` is None, a sex, or a column of `obs` whose values are sexes."""
    check_anndata(adata)
    if sex is None or sex in _SEXES:
        return
    if not isinstance(sex, str) or sex not in adata.obs.columns:
        raise ValueError(
            Message(Argument("sex"), f" must be one of {listing(_SEXES)} or a column of `obs`, not {sex!r}.")
        )
    if unknown := [name for name in groups(adata, "obs", sex).categories if name.strip().lower() not in _SPELLINGS]:
        raise ValueError(
            f"The column {sex!r} has {listing(unknown)}. Write each sex as female, male, F or M, or leave it empty."
        )


def stated_sex(adata: AnnData, sex: str | None) -> str | None:
    """The sex that a checked argument gives these cells, or None if it is to be inferred."""
    if sex is None or sex in _SEXES:
        return sex
    stated = {_SPELLINGS[name.strip().lower()] for name in groups(adata, "obs", sex).categories} - {None}
    if len(stated) > 1:
        raise ValueError(f"The cells of one tree have both sexes in {sex!r}. Give each patient one.")
    return next(iter(stated), None)


def rooted(adata: AnnData, leaves: Leaves, sex: Any) -> tuple[Leaves, Genome, Any]:
    """The leaves on the bins that a normal genome has, that genome, and its sex."""
    normal = normal_genome_of(adata).at(leaves.bins)
    sampled = leaves.totals[:: 1 + len(leaves.names) // _LEAVES_FOR_SEX]
    if sex is None:
        has_y, doubt = infer_sex(sampled, normal)
        sex = normal.sex_with_y if has_y else normal.sex_without_y
        if doubt is not None:
            log.caution(
                Message(
                    f"{doubt}, so the sex is unclear. The root is taken as {sex}, which decides the events that the "
                    "tree shows on the sex chromosomes. Pass ",
                    Argument("sex"),
                    " if you know it.",
                )
            )
    if normal.possible_x is not None:
        _caution_if_x(sampled, normal, on_chromosomes(adata, [normal.possible_x])[leaves.bins])
    copies = normal.copies(sex)
    keep = copies > 0
    if not keep.any():
        raise ValueError(
            Message(
                f"A normal {sex} genome has none of these bins. Pass another ", Argument("sex"), ", or keep more bins."
            )
        )
    known = chromosomes(adata)
    chromosome = np.zeros(len(keep), dtype=int) if known is None else known.codes[leaves.bins]
    is_haploid = copies == 1
    return leaves.at(keep), Genome(chromosome[keep], is_haploid[keep]), sex


def _caution_if_x(totals: Array, normal: NormalGenome, is_on_last: Array) -> None:
    """Warn if the last-numbered chromosome has half the ploidy in most leaves, as a male's X would."""
    last = median_copies(totals[:, is_on_last])
    ploidy = median_copies(totals[:, normal.is_autosome & ~is_on_last])
    if np.mean((last > 0) & (2 * last <= ploidy)) > 0.5:
        log.caution(
            Message(
                f"No chromosome is named X, and the last one, {normal.possible_x}, has half the copies of the "
                "others. It is taken for an autosome that was lost. If it is a male's X, rename it, or pass the ",
                Argument("genome"),
                ".",
            )
        )


def rules_of(grouping: Grouping, leaves: Leaves, doublings: Doublings) -> Rules:
    """Which leaves are normal, and which are large and well supported enough to decide the doublings."""
    totals = leaves.totals
    if leaves.allele_b is not None:
        totals = np.where((totals == 2) & np.isin(leaves.allele_b, (0, 2)), 1, totals)  # copy-neutral LOH is not normal
    is_normal = are_diploid(totals, normal_genome_of(grouping.adata).is_autosome[leaves.bins])
    is_normal &= not is_normal.all()

    sizes = np.bincount(leaves.of_cell[leaves.of_cell >= 0])
    is_sound = ~is_normal & (sizes / sizes.sum() >= SOUND_SHARE)
    if grouping.origin is not None:
        support = support_of(grouping, current_clones(grouping.origin))
        is_sound &= ~(support[grouping.labels.categories.get_indexer(leaves.names)] < WELL_SUPPORTED)
    return Rules(is_normal, is_sound if is_sound.any() else ~is_normal, doublings)
