"""Build a rooted tree of clones, of other groups, or of single cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, mask
from cnblocks._adata.derived import alleles_at_hand
from cnblocks._adata.lookup import find_cells, find_groups, find_study, study_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.phylogeny import StoredPhylogeny, write_phylogeny, write_profiles
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_count
from cnblocks._common.messages import Argument, Message
from cnblocks._common.remembering import reading_once
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.cells import cell_tree
from cnblocks._model.phylogeny.doublings import DOUBLINGS
from cnblocks._model.phylogeny.groups import Event, infer_history
from cnblocks._model.phylogeny.search import doubling_cost
from cnblocks.tl._leaves import check_sex, leaves_of_cells, leaves_of_groups, rooted, rules_of, stated_sex
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

_NOTABLE_SAVING = 0.1  # of a tree's events; the bound is loose, so a smaller saving is seldom real


def phylogeny(
    adata: AnnData,
    *,
    groupby: str | None = None,
    cells: bool = False,
    alleles: bool | Sequence[str] | None = None,
    sex: str | None = None,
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
    Cells get the tree of balanced minimum evolution. In a :doc:`study </study>`, each patient gets its own tree.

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
        Sex of the normal genome at the root: `"female"`, `"male"`, or a column of `obs` that has each patient's.
        By default it is inferred, with a warning if it is unclear.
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
    check_sex(adata, sex)
    check_choice("doublings", doublings, DOUBLINGS)
    if cells and doublings != "auto":
        raise ValueError("A tree of cells has no doublings. Leave `doublings` or `cells=True` out.")
    check_count("n_resamples", n_resamples, 0)
    if (study := study_of(adata) if cells else find_study(adata, groupby or DEFAULT_CLONE_KEY)) is not None:
        reading = {"groupby": groupby, "alleles": alleles, "mask_obs": mask_obs, "layer": layer, "key": key}
        choices = {"cells": cells, "sex": sex, "doublings": doublings, "n_resamples": n_resamples, "rng": seed_of(rng)}
        study = replace(study, adata=slots.target(adata, key_added, "phylogeny", copy=copy))
        study.add(phylogeny, key_added, "phylogeny", **reading, **choices, key_added=key_added)
        return study.adata if copy else None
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
        leaves = leaves_of_cells(adata, source, layers, wanted) if cells else leaves_of_groups(grouping, layers, wanted)
    if not _is_phased(adata):
        leaves = leaves.by_minor_allele()
    leaves, genome, sex = rooted(adata, leaves, stated_sex(adata, sex))
    params = {"layer": source.layer, "alleles": layers, "sex": sex, "rng": seed}
    random = np.random.default_rng(seed)
    if cells:
        scale = grouping.scale[leaves.of_cell >= 0]
        tree = cell_tree(genome, leaves.totals, leaves.allele_b, scale, random)
        with slots.transaction(adata):
            write_phylogeny(adata, key_added, tree, leaves.names, leaves.of_cell, params)
    else:
        rules = rules_of(grouping, leaves, doublings)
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
