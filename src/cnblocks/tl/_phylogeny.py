"""Build a rooted tree of clones, of other groups, or of single cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes, coordinates, genome_order, mask
from cnblocks._adata.consensus import consensus_if_readable
from cnblocks._adata.derived import alleles_at_hand
from cnblocks._adata.genome import normal_genome_of, on_chromosomes
from cnblocks._adata.lookup import Grouping, find_cells, find_groups
from cnblocks._adata.reading.remembered import reading_once
from cnblocks._adata.reading.source import Source, read_runs
from cnblocks._adata.regrouping import current_clones, support_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, WELL_SUPPORTED
from cnblocks._adata.store.phylogeny import StoredPhylogeny, write_phylogeny, write_profiles
from cnblocks._adata.summaries import counts_of, pairs_of
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_count
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.normal import NormalGenome
from cnblocks._genome.sex import infer_sex, median_copies
from cnblocks._model.alleles import likeliest_pair
from cnblocks._model.arrays import Array
from cnblocks._model.clones.normal import are_diploid
from cnblocks._model.clones.tracks import first_of_each, on_positions, place_bins
from cnblocks._model.phylogeny.cells import cell_tree
from cnblocks._model.phylogeny.doublings import DOUBLINGS, SOUND_SHARE, Doublings, Rules
from cnblocks._model.phylogeny.groups import Event, infer_history
from cnblocks._model.phylogeny.profiles import Genome
from cnblocks._model.phylogeny.search import doubling_cost
from cnblocks._model.runs.encoding import GAP
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

MOST_GROUPS = 100  # the search for the most parsimonious tree is too slow for more
MOST_CELLS = 12_000  # the distances between so many take 2.3 GB
_BYTES_PER_PAIR = 16  # of cells: a float64 distance, held twice
_NOTABLE_SAVING = 0.1  # of a tree's events; the bound is loose, so a smaller saving is seldom real
_LEAVES_FOR_SEX = 1000  # more add time and no certainty


class _Leaves(NamedTuple):
    """The profiles that a tree is built of."""

    names: list[str]
    of_cell: Array  # each cell's leaf, or -1
    bins: Array  # indices into var, in genome order
    totals: Array  # (leaves, bins)
    allele_b: Array | None  # (leaves, bins)

    def by_minor_allele(self) -> _Leaves:
        """The leaves with the allele of fewer copies as B, for calls that are not phased across cells."""
        if self.allele_b is None:
            return self
        minor = np.minimum(self.allele_b, self.totals - self.allele_b)
        return self._replace(allele_b=np.where(self.allele_b == GAP, GAP, minor))

    def at(self, keep: Array) -> _Leaves:
        """The leaves on some of their bins."""
        allele_b = None if self.allele_b is None else self.allele_b[:, keep]
        return self._replace(bins=self.bins[keep], totals=self.totals[:, keep], allele_b=allele_b)


def phylogeny(
    adata: AnnData,
    *,
    groupby: str | None = None,
    cells: bool = False,
    alleles: bool | Sequence[str] | None = None,
    sex: Literal["female", "male"] | None = None,
    doublings: Literal["auto", "none", "truncal"] = "auto",
    mask_obs: str | Array | None = None,
    layer: str | None = None,
    key: str | None = None,
    n_resamples: int = 1000,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "phylogeny",
    copy: bool = False,
) -> AnnData | None:
    """Build a tree that is rooted at a normal genome; see :doc:`/phylogeny`.

    Groups get the maximum-parsimony tree of their consensus profiles, counting gains, losses and genome doublings.
    Cells get the tree of balanced minimum evolution.

    Parameters
    ----------
    adata
        Cells x bins. A tree of groups needs coordinates in `var`.
    groupby
        Any column of `obs` with at most 100 groups; by default the clones.
    cells
        Make each cell a leaf, for at most 12,000. This needs no fit. After :func:`clones`, cells count at scale 1.
    alleles
        As for :func:`cnsbm`; by default they are used if there are any.
    sex
        Sex of the normal genome at the root. By default it is inferred, with a warning if it is unclear.
    doublings
        Whole-genome doublings in a tree of groups: `"auto"` infers them from the large, well supported groups,
        `"none"` forbids them, and `"truncal"` puts exactly one on the tumour's trunk.
    mask_obs
        Use only these cells: booleans, or the name of a boolean column of `obs`. After :func:`clones`, a tree of
        cells has by default those whose status is `ok`.
    layer, key
        As for :func:`cnblocks.get.profiles`.
    n_resamples
        Number of bootstrap replicates of the chromosomes, for the support of a tree of groups.
    rng
        Seed or generator.
    key_added
        The name of the result, `name` below.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `uns[name]`: the tree as `newick`, with lengths in events, the names of its `nodes`, and for groups their
      `support`, the events that :func:`cnblocks.get.branches` lists, and `possible_saving`: how many events fewer
      another of the trees that were tried might need. It is 0 if this one is proved the best of them.
      By the leaves' numbers, `is_normal` marks those outside the tumour and `is_sound` those that decide the doublings.
      `miscalled_scale` is below 1 for a leaf that is taken to be called at too low a ploidy.
    - `obsm[f"{name}_leaf"]`: the leaf that each cell belongs to.
    - For groups, `varm[f"{name}_profiles"]`: the copy numbers of every node, ancestors too, in the order of `nodes`.
      With alleles also `varm[f"{name}_profiles_a"]` and `_b`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.tl.phylogeny(adata)
    >>> newick = adata.uns["phylogeny"]["newick"]
    >>> cnb.tl.phylogeny(adata, cells=True, key_added="cell_tree")
    """
    if cells and groupby is not None:
        raise ValueError("Give `groupby` or `cells=True`, not both. `pl.tree` can colour a tree of cells by groups.")
    if sex is not None:
        check_choice("sex", sex, ("female", "male"))
    check_choice("doublings", doublings, DOUBLINGS)
    if cells and doublings != "auto":
        raise ValueError("A tree of cells has no doublings. Leave `doublings` or `cells=True` out.")
    check_count("n_resamples", n_resamples, 0)
    if cells:
        grouping = find_cells(adata, key, layer)
    else:
        grouping = find_groups(adata, groupby or DEFAULT_CLONE_KEY, key, layer, copy_numbers=True)
    source = grouping.source
    wanted = mask(adata, "obs", mask_obs)
    if cells and mask_obs is None:
        wanted = _without_flagged_cells(grouping.is_flagged)
    seed = seed_of(rng)
    if source.coding.signed:
        raise ValueError(
            Message("Residuals have no phylogeny. Pass the ", Argument("layer"), " or `key` of the copy numbers.")
        )
    layers = alleles_at_hand(grouping, alleles)
    adata = slots.target(adata, key_added, "phylogeny", copy=copy)

    with reading_once(grouping.adata):
        leaves = _cells(adata, source, layers, wanted) if cells else _groups(grouping, layers, wanted)
    if not _is_phased(adata):
        leaves = leaves.by_minor_allele()
    leaves, genome, sex = _rooted(adata, leaves, sex)
    params = {"layer": source.layer, "alleles": layers, "sex": sex, "rng": seed}
    random = np.random.default_rng(seed)
    if cells:
        scale = grouping.scale[leaves.of_cell >= 0]
        tree = cell_tree(genome, leaves.totals, leaves.allele_b, scale, random)
        with slots.transaction(adata):
            write_phylogeny(adata, key_added, tree, leaves.names, leaves.of_cell, params)
    else:
        rules = _rules(grouping, leaves, doublings)
        history = infer_history(genome, leaves.totals, leaves.allele_b, n_resamples, random, rules)
        tree, states, events, support, possible_saving, miscalled_scale = history
        params |= {"groupby": [grouping.name], "n_resamples": n_resamples, "doublings": doublings}
        content: dict[str, Any] = {"support": support, "events": _in_bases(events, coordinates(adata).loc[leaves.bins])}
        content |= {"possible_saving": possible_saving, "doubling_cost": doubling_cost(len(genome.stretches()))}
        content |= {"is_normal": rules.is_normal, "is_sound": rules.is_sound, "miscalled_scale": miscalled_scale}
        _say_if_not_proved(key_added, len(events), possible_saving)
        with slots.transaction(adata):
            write_phylogeny(adata, key_added, tree, leaves.names, leaves.of_cell, params, **content)
            write_profiles(adata, key_added, states, leaves.bins)
            for sentence in StoredPhylogeny(adata, key_added).about_miscalled(grouping.noun):
                log.caution(sentence)
    log.info(f"added {key_added!r}: {len(leaves.names):,} leaves and {tree.length.sum():,.0f} events from a {sex} root")
    return adata if copy else None


def _rules(grouping: Grouping, leaves: _Leaves, doublings: Doublings) -> Rules:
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


def _say_if_not_proved(key: str, n_events: int, possible_saving: int) -> None:
    """Log that a tree is not proved the best, as a warning if a much better one may exist."""
    if possible_saving == 0:
        return
    text = (
        f"The tree {key!r} has {n_events:,} events, and is not proved the most parsimonious: another may need "
        f"{possible_saving:,} fewer."
    )
    if possible_saving > _NOTABLE_SAVING * n_events:
        log.caution(f"{text} Profiles that are noisy or unrelated cause this. Use fewer or larger groups.")
    else:
        log.info(text)


def _is_phased(adata: AnnData) -> bool:
    """False if `tl.clones` found that the cells disagree on which allele is which."""
    models = [record["model"] or {} for record in slots.results(adata, "clones").values()]
    return all(model.get("phased", True) for model in models)


def _without_flagged_cells(is_flagged: Array) -> Array:
    """Mark the cells that the clones have not flagged, or all if that would leave none."""
    if is_flagged.all():
        return np.ones_like(is_flagged)
    if is_flagged.any():
        log.warning(f"the tree leaves out {is_flagged.sum():,} replicating, doublet or noisy cells; see `mask_obs`")
    return ~is_flagged


def _cells(adata: AnnData, source: Source, layers: tuple[str, str] | None, wanted: Array) -> _Leaves:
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
    return _Leaves(list(adata.obs_names[rows]), of_cell, bins[first_of_each(place_bins(len(bins)))], totals, allele_b)


def _groups(grouping: Grouping, layers: tuple[str, str] | None, wanted: Array) -> _Leaves:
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
    return _Leaves(names, codes, bins, totals, allele_b).at((totals != GAP).any(axis=0))


def _rooted(adata: AnnData, leaves: _Leaves, sex: Any) -> tuple[_Leaves, Genome, Any]:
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


def _in_bases(events: list[Event], bins: pd.DataFrame) -> dict[str, Array]:
    """The events as columns with coordinates, which outlive a subset of the bins.

    A doubling has no place: an empty `chrom`, and 0 for its numbers.
    """
    whole_numbers = Event._fields[:5]
    table = pd.DataFrame(events, columns=list(Event._fields)).astype(dict.fromkeys(whole_numbers, np.int64))
    first, stop = table.pop("first").to_numpy(), table.pop("stop").to_numpy()
    has_place = stop > first
    bases_before = np.append(0, np.cumsum(bins["end"] - bins["start"] + 1))
    return {
        **{name: table[name].to_numpy(dtype=float if name == "support" else None) for name in table.columns},
        "chrom": np.where(has_place, bins["chrom"].to_numpy(dtype=object)[first], ""),
        "start": np.where(has_place, bins["start"].to_numpy()[first], 0),
        "end": np.where(has_place, bins["end"].to_numpy()[stop - 1], 0),
        "length": bases_before[stop] - bases_before[first],
        "n_bins": stop - first,
    }
