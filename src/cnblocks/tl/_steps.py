"""The choices and steps of `run` that are the same for one tumour and for each patient of a study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from cnblocks._adata.annotations import has_coordinates
from cnblocks._adata.genome import on_chromosomes
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, layer_names
from cnblocks._adata.reading.source import Encoded
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.fit import DEFAULT_FIT_KEY
from cnblocks._common import log
from cnblocks._common.messages import Message
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.doublings import Doublings
from cnblocks._model.runs.counts import state_frequencies
from cnblocks.tl import _phylogeny
from cnblocks.tl._clones import CloneRequest, add_clones, guide_of
from cnblocks.tl._cnsbm import resolve
from cnblocks.tl._options import FitOptions
from cnblocks.tl._two_stage import SEX_CHROMOSOMES

if TYPE_CHECKING:
    from anndata import AnnData


class WantedClones(NamedTuple):
    """What is asked of the clones and their tree."""

    n_clones: int | None
    phylogeny: bool
    sex: str | None
    doublings: Doublings


def best_layer(adata: AnnData, options: dict[str, Any]) -> str | None:
    """None for `X`, or `"state"` where only that holds copy numbers. scgenome keeps read counts in `X`."""
    if "state" not in layer_names(adata):
        return None
    try:
        _encoded(adata, options)
    except ValueError:
        _encoded(adata, options | {"layer": "state"})
        log.caution("`X` holds no copy numbers, so those of the layer 'state' are used.")
        return "state"
    return None


def has_usable_alleles(adata: AnnData, options: dict[str, Any]) -> bool:
    """Whether the allele layers exist, agree with the totals, and split at least one total above zero."""
    if not set(ALLELE_LAYERS) <= set(layer_names(adata)):
        return False
    try:
        encoded = _encoded(adata, options | {"alleles": True})
    except ValueError as error:
        _encoded(adata, options)  # the fault may be the totals'
        log.caution(Message("The alleles are left out. ", error))
        return False
    assert encoded.alphabet is not None
    has_alleles = (encoded.alphabet.allele_b >= 0) & (encoded.alphabet.total > 0)
    return bool(encoded.shards.sum(state_frequencies)[has_alleles].any())


def _encoded(adata: AnnData, options: dict[str, Any]) -> Encoded:
    """The runs that a fit with these options would read."""
    settings, cells, bins = resolve(adata, options)
    return settings.read(adata, cells, bins)


def sex_chromosomes(adata: AnnData) -> Sequence[str]:
    """The sex chromosomes, unless the bins lie on no others."""
    return () if on_chromosomes(adata, list(SEX_CHROMOSOMES)).all() else SEX_CHROMOSOMES


def add_found_clones(
    adata: AnnData, options: FitOptions, encoded: Encoded, cell_mask: Array, wanted: WantedClones
) -> None:
    """Write the clones. They need only the fit's cells, bins and settings, and not its result."""
    log.step("finding the clones")
    guide = guide_of(adata, None)
    request = CloneRequest(options.source, options.alleles, cell_mask, guide, options.rng, wanted.n_clones)
    add_clones(adata, encoded, request, DEFAULT_CLONE_KEY, fit=DEFAULT_FIT_KEY)


def can_have_tree(adata: AnnData, wanted: WantedClones) -> bool:
    """Whether a tree is wanted and the bins allow one. A warning says so if they do not."""
    if wanted.phylogeny and not has_coordinates(adata):
        log.caution("The bins have no coordinates, so there is no phylogeny, and no table of regions.")
    return wanted.phylogeny and has_coordinates(adata)


def add_tree(adata: AnnData, options: FitOptions, wanted: WantedClones) -> None:
    log.step("building the phylogeny")
    alleles = options.alleles or False
    _phylogeny.phylogeny(adata, alleles=alleles, sex=wanted.sex, doublings=wanted.doublings, rng=options.rng)


def check_are_copy_numbers(options: FitOptions) -> None:
    if options.signed:
        raise ValueError("Clones cannot be found in residuals. Pass the `layer` of the copy numbers.")
