"""RNA cells matched to clones: on cells measured both ways, on clones planted in real counts, and at scale.

python benchmarks/rna.py [paired] [plates] [planted] [barcodes] [null] [speed]
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scanpy as sc
from common import report, run_code
from folders import DATA
from scipy.sparse import bmat, csr_array, csr_matrix
from scipy.stats import chi2

import cnblocks as cnb
from cnblocks._model.expression.barcodes import screened
from cnblocks._model.expression.differences import GroupSums, p_values
from cnblocks._model.multiple_testing import adjusted

SHARES = {"0": 0.6, "1": 0.35, "2": 0.05}
CHANGED = 0.1  # of the genes, in four stretches: two in each of the smaller clones
N_DRAWS = 10
SURE = 0.9


def load(name: str) -> tuple[anndata.AnnData, anndata.AnnData] | None:
    """The RNA with its autosomal genes in genome order, and the DNA. None if the files are absent."""
    paths = [DATA / f"rna/{name}_{modality}.h5ad" for modality in ("rna", "dna")]
    if not paths[0].exists():
        print(f"{name} is left out, as there is no {paths[0]}", flush=True)
        return None
    rna, dna = map(anndata.read_h5ad, paths)
    chromosome = pd.to_numeric(rna.var["chr"].astype(str), errors="coerce")
    rna = rna[:, np.lexsort((rna.var["start"], chromosome))[: chromosome.notna().sum()]].copy()
    rna.obs_names = [f"cell{i}" for i in range(rna.n_obs)]
    return rna, dna


def with_cnblocks(rna: anndata.AnnData, dna: anndata.AnnData) -> pd.DataFrame:
    """Each cell's `clone` and `clone_probability`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return cnb.tl.match_rna(rna, dna, groupby="true_clone", copy=True).obs


def with_infercnvpy(rna: anndata.AnnData, copies: pd.DataFrame) -> np.ndarray:
    """The clone whose profile, smoothed alike, is nearest to each cell's. `copies` is genes x clones.

    The profiles are scaled by the factor that suits the true labels best, which favours this peer.
    """
    import infercnvpy

    var = pd.DataFrame({"chromosome": "chr" + rna.var["chr"].astype(str), **rna.var[["start", "end"]]})
    cells = sc.pp.log1p(sc.pp.normalize_total(anndata.AnnData(rna.X.astype(np.float32), var=var), copy=True), copy=True)
    profiles = anndata.AnnData(np.log2(copies.to_numpy(dtype=float).T / 2), var=var)
    mean_profile = rna.obs["true_clone"].value_counts(normalize=True)[copies.columns].to_numpy() @ profiles.X
    options = {"inplace": False, "n_jobs": 1, "dynamic_threshold": None, "window_size": 50, "step": 5}
    seen = infercnvpy.tl.infercnv(cells, reference=np.ravel(cells.X.mean(axis=0)), **options)[1].toarray()
    expected = infercnvpy.tl.infercnv(profiles, reference=mean_profile, **options)[1].toarray()

    def labels_at(scale: float) -> np.ndarray:
        distances = [((seen - scale * profile) ** 2).sum(axis=1) for profile in expected]
        return copies.columns.to_numpy()[np.argmin(distances, axis=0)]

    return max(map(labels_at, np.geomspace(0.02, 2, 30)), key=lambda labels: np.mean(labels == rna.obs["true_clone"]))


def plant(source: anndata.AnnData, rng: np.random.Generator) -> tuple[anndata.AnnData, anndata.AnnData, pd.DataFrame]:
    """RNA whose counts were thinned as three clones' copies say, DNA with a bin for each gene, and those copies."""
    copies = pd.DataFrame(2, index=source.var_names, columns=list(SHARES))
    length = int(CHANGED * source.n_vars / 4)
    for number, stretch in enumerate(rng.choice(source.n_vars // length, 4, replace=False)):
        copies.iloc[stretch * length : (stretch + 1) * length, 1 + number % 2] = rng.choice([1, 3])
    clone = rng.choice(len(SHARES), source.n_obs, p=list(SHARES.values()))

    counts = source.X.tocoo()
    share_kept = (copies.to_numpy() / copies.to_numpy().max(axis=1, keepdims=True))[counts.col, clone[counts.row]]
    thinned = csr_matrix((rng.binomial(counts.data, share_kept), (counts.row, counts.col)), counts.shape)
    var = source.var[["chr", "start"]].assign(end=source.var["start"])
    rna = anndata.AnnData(thinned, obs=pd.DataFrame({"true_clone": copies.columns[clone]}, source.obs_names), var=var)

    in_dna = np.repeat(list(SHARES), [round(100 * share) for share in SHARES.values()])
    dna = anndata.AnnData(
        copies[in_dna].to_numpy().T, obs=pd.DataFrame({"true_clone": in_dna}).rename(index=str), var=var
    )
    return rna, dna, copies


def paired() -> None:
    if (data := load("CRC04")) is None:
        return
    rna, dna = data
    truth, rows = rna.obs["true_clone"].dropna().astype(object), {}
    for depth in (None, 10_000, 3000, 1000):
        draws = (
            [rna]
            if depth is None
            else [sc.pp.downsample_counts(rna, depth, random_state=seed, copy=True) for seed in range(5)]
        )
        shares = [(with_cnblocks(each, dna)["clone"][truth.index].astype(object) == truth).mean() for each in draws]
        rows[depth or "all"] = {"mean": np.mean(shares), "worst": min(shares)}
    report(
        f"CRC04: share of the {len(truth)} paired cells that get their DNA's clone, by counts a cell",
        pd.DataFrame(rows),
    )


def as_from_a_plate(rna: anndata.AnnData, n_molecules: int, rng: np.random.Generator) -> anndata.AnnData:
    """The cells with about so many molecules, amplified back to their depth. One in six has ten times as many."""
    counts = rna.X.toarray()
    depth = counts.sum(axis=1, keepdims=True)
    richness = rng.lognormal(0, 0.4, depth.shape) * rng.choice([1, 10], depth.shape, p=[5 / 6, 1 / 6])
    copies = rng.gamma(rng.poisson(n_molecules * richness * counts / depth))
    return anndata.AnnData(rng.poisson(depth * copies / copies.sum(axis=1, keepdims=True)), obs=rna.obs, var=rna.var)


def plates() -> None:
    if (data := load("CRC04")) is None:
        return
    rna, dna = data
    truth, columns = rna.obs["true_clone"].dropna().astype(object), {}
    for n_molecules in (1000, 2000, 5000, 15_000):
        draws = [as_from_a_plate(rna, n_molecules, np.random.default_rng(seed)) for seed in range(N_DRAWS)]
        found = pd.concat([with_cnblocks(each, dna).loc[truth.index] for each in draws])
        is_right = found["clone"].astype(object) == found["true_clone"].astype(object)
        columns[n_molecules] = {
            "accuracy": is_right.mean(),
            "errors": (~is_right & found["clone"].notna()).sum() / N_DRAWS,
            "expected errors": (1 - found["clone_probability"]).sum() / N_DRAWS,
        }
    report(f"CRC04's paired cells as from a plate, by molecules a cell, {N_DRAWS} draws", pd.DataFrame(columns))


def barcodes() -> None:
    if (data := load("NCIN87")) is not None:
        with_other_barcodes("Clones planted in NCIN87", *plant(data[0], np.random.default_rng(100))[:2])
    if (data := load("CRC04")) is not None:
        paired_cells = data[0][data[0].obs["true_clone"].notna()].copy()
        with_other_barcodes("CRC04 at 10,000 counts", sc.pp.downsample_counts(paired_cells, 10_000, copy=True), data[1])


def with_other_barcodes(title: str, rna: anndata.AnnData, dna: anndata.AnnData) -> None:
    rng, n_cells = np.random.default_rng(0), rna.n_obs
    pool = np.ravel(rna.X.sum(axis=0, dtype=float))
    pool /= pool.sum()
    usual_depth = np.median(np.ravel(rna.X.sum(axis=1)))

    def ambient(n_droplets: int, share_of_depth: float) -> csr_matrix:
        return csr_matrix(rng.multinomial(rng.poisson(share_of_depth * usual_depth, n_droplets), pool))

    matrices = {
        "none": rna.X,
        "ten droplets a cell, at 1% of the depth": bmat([[rna.X], [ambient(10 * n_cells, 0.01)]]),
        "one droplet a cell, at 25% of the depth": bmat([[rna.X], [ambient(n_cells, 0.25)]]),
        "as many cells of a host": bmat([[rna.X, None], [ambient(n_cells, 0.01), rna.X]]),
    }
    rows = {}
    for added, matrix in matrices.items():
        var = rna.var.reset_index(drop=True).reindex(range(matrix.shape[1])).rename(index=str)
        found = with_cnblocks(anndata.AnnData(csr_matrix(matrix), var=var), dna)
        cells, others = found[:n_cells], found[n_cells:]
        rows[added] = {
            "accuracy of the cells": np.mean(cells["clone"].to_numpy(object) == rna.obs["true_clone"].to_numpy(object)),
            "cells left out": np.mean(cells["clone_status"] != "ok"),
            "others with a clone": others["clone"].notna().mean(),
            "others that are sure of it": (others["clone_probability"] > SURE).mean(),
        }
    report(f"{title}, by the barcodes that are added", pd.DataFrame(rows).T)


def null(n_draws: int = 200) -> None:
    """The test of `get.dosage` on random labels, beside the chi-square tail of Pearson's statistic."""
    rows = {}
    for name in ("NCIN87", "CRC04"):
        if (data := load(name)) is None:
            continue
        rna, rng = data[0], np.random.default_rng(0)
        counts = screened(csr_array(rna.X), np.zeros(rna.n_obs, dtype=int), np.ones(rna.n_vars, dtype=bool))[0]
        labels = np.repeat(range(len(SHARES)), np.ceil(rna.n_obs * np.array(list(SHARES.values()))).astype(int))
        has_discovery = []
        for _ in range(n_draws):
            sums = GroupSums.of(counts, rng.permutation(labels)[: rna.n_obs], np.ones(len(SHARES), dtype=bool))
            expected = np.maximum(sums.totals - sums.excess, 1e-12)
            plain = chi2.sf((sums.excess**2 / expected).sum(axis=0) / sums.dispersion, len(SHARES) - 1)
            has_discovery.append([(adjusted(each) <= 0.05).any() for each in (p_values(sums), plain)])
        rows[name] = dict(zip(("get.dosage", "chi-square"), np.mean(has_discovery, axis=0), strict=True))
    report(f"Share of {n_draws} random labellings with any gene at an adjusted p-value of 0.05", pd.DataFrame(rows))


def planted() -> None:
    columns = {}
    for name in ("NCIN87", "CRC04"):
        if (data := load(name)) is None:
            continue
        rows = []
        for seed in range(N_DRAWS):
            rna, dna, copies = plant(data[0], np.random.default_rng(100 + seed))
            found, truth = with_cnblocks(rna, dna), rna.obs["true_clone"]
            is_right = found["clone"].astype(object) == truth
            untouched = anndata.AnnData(data[0].X, obs=rna.obs[[]], var=rna.var)
            row = {
                "accuracy": is_right.mean(),
                "accuracy of infercnvpy": np.mean(with_infercnvpy(rna, copies) == truth),
                "of the smallest clone": is_right[truth == "2"].mean(),
                "errors": (~is_right & found["clone"].notna()).sum(),
                "expected errors": (1 - found["clone_probability"]).sum(),
                "sure, with nothing planted": (with_cnblocks(untouched, dna)["clone_probability"] > SURE).mean(),
            }
            rows.append(row)
        table = pd.DataFrame(rows)
        table["errors over expected"] = table["errors"] / table["expected errors"]
        table["ahead of infercnvpy"] = table["accuracy"] - table["accuracy of infercnvpy"]
        columns |= {(name, how): table.agg(how) for how in ("mean", "min", "max")}
    report(f"Clones planted by binomial thinning, {N_DRAWS} draws", pd.DataFrame(columns))


def speed(n_cells: int = 50_000, n_genes: int = 20_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        dna = cnb.datasets.simulate(500, n_clones=5)
        rna = cnb.datasets.simulate_rna(dna, n_cells, n_genes, depth=4000, normal=0.2)
        print(f"{rna.X.nnz / n_cells:,.0f} genes are detected in a cell", flush=True)
        dna.write_h5ad(Path(folder) / "dna.h5ad")
        rna.write_h5ad(Path(folder) / "rna.h5ad")
        read = f"import anndata; dna, rna = (anndata.read_h5ad({folder!r} + f'/{{n}}.h5ad') for n in ('dna', 'rna'));"
        ours = run_code(
            f"{read}import cnblocks; cnblocks.tl.match_rna(rna, dna, groupby='true_clone');"
            "print((rna.obs['clone'].astype(object) == rna.obs['true_clone'].astype(object)).mean())"
        )
        # scanpy 1.11's default search for neighbours fails with pynndescent 0.8, and this one needs no compiling.
        steps = ("normalize_total(rna)", "log1p(rna)", "pca(rna)", "neighbors(rna, transformer='sklearn')")
        peer = run_code(f"{read}import scanpy;" + ";".join(f"scanpy.pp.{step}" for step in steps))
    table = pd.DataFrame({"tl.match_rna": ours[:2], "scanpy": peer[:2]}, index=["seconds", "gigabytes"])
    table["ratio"] = table["tl.match_rna"] / table["scanpy"]
    report(f"{n_cells:,} x {n_genes:,} in a new process, at an accuracy of {float(ours.output):.3f}", table, 2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paired, plates, planted, barcodes, null, speed)}
    for part in sys.argv[1:] or parts:
        parts[part]()
