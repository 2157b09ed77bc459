"""What the commands share: reading, fitting and saving."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

import cnblocks as cnb
from cnblocks._common.checks import check_count
from cnblocks.tl._clones import CloneSearch
from cnblocks.tl._cnsbm import resolve

if TYPE_CHECKING:
    from anndata import AnnData

T = TypeVar("T")

_CELLS_HELD_TWICE = 50_000


def read(args: argparse.Namespace) -> AnnData:
    if not all("=" in pair for pair in args.column):
        raise ValueError("--column takes ROLE=NAME, as in `--column state=total_cn`.")
    names = ("bin_size", "genome", "format", "zero_based", "round", "encoding", "obs", "lazy")
    options = {name: getattr(args, name) for name in names}
    return cnb.io.read(args.input, columns=dict(pair.split("=", 1) for pair in args.column), **options)


@contextmanager
def in_background(function: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a function on a second thread. A failure of the block does not wait for it, so cleaning up starts at once."""
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(function)
    finally:
        thread.shutdown(wait=False)


def fit_blocks(adata: AnnData, options: dict[str, Any], *, two_stage: bool) -> None:
    if two_stage:
        cnb.tl.two_stage(adata, **options)
    else:
        cnb.tl.cnsbm(adata, **options)
        cnb.tl.decompose(adata)


def fit_with_clones(adata: AnnData, options: dict[str, Any], n_clones: int | None, *, two_stage: bool) -> None:
    """The clones need nothing of the fit but its settings, so they are sought beside it."""
    if n_clones is not None:
        check_count("n_clones", n_clones)
    settings, cells, bins = resolve(adata, options)
    if adata.n_obs > _CELLS_HELD_TWICE or settings.signed:
        fit_blocks(adata, options, two_stage=two_stage)
        cnb.tl.clones(adata, n_clones=n_clones, rng=settings.rng)
        return
    params = {name: (cnb.tl.clones.__kwdefaults__ or {})[name] for name in ("min_difference", "min_cells")}
    search = CloneSearch(settings.read(adata, cells, bins), {"n_clones": n_clones, **params}, settings.rng)
    # Two threads that import libraries at once can see each other's half loaded.
    importlib.import_module("cnblocks._model.cnsbm.fit")
    # Both set this limit, and the first to end would lift it for the other.
    with threadpool_limits(1, "blas"), in_background(search.find) as found:
        fit_blocks(adata, options, two_stage=two_stage)
        search.store(adata, *found.result(), "cnsbm", "clone")


def summary(adata: AnnData) -> str:
    fit = adata.uns["cnsbm"]
    lines = [
        f"{adata.n_obs:,} cells x {adata.n_vars:,} bins",
        f"{len(fit['cell_clusters'])} cell clusters, {len(fit['bin_clusters'])} bin clusters, "
        f"ICL {fit['icl']:,.0f}, {'converged' if fit['converged'] else 'not converged'}",
    ]
    if "clone" in adata.uns:
        sizes, obs = adata.uns["clone"]["sizes"], adata.obs
        lines += [
            f"clones: {len(sizes)}, of {', '.join(map(str, sizes))} cells; outliers: {obs['clone_outlier'].sum()}",
            f"subclones: {obs['clone_sub'].nunique()}; normal cells: {obs['clone_normal'].sum()}; "
            f"rescaled cells: {(obs['clone_scale'].fillna(1) != 1).sum()}",
        ]
    return "\n".join(lines)
