"""RNA cells matched to clones: on cells measured both ways, on clones planted in real counts, and at scale.

python benchmarks/rna.py [paired] [planted] [speed]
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
from scipy.sparse import csr_matrix

import cnblocks as cnb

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
    parts = {"paired": paired, "planted": planted, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
