"""Private events, the intervals of their rates, fitness, and the time that the events take.

python benchmarks/instability.py [events] [rates] [drift] [published] [time]
"""

from __future__ import annotations

import sys
import warnings
from itertools import product
from time import perf_counter

import anndata as ad
import numpy as np
import pandas as pd
from common import DATA, cohort, report
from scipy.stats import spearmanr
from sklearn.linear_model import LogisticRegression

import cnblocks as cnb
from cnblocks._model.instability.rates import Total, rate_ratio

RATES = [0.1, 0.5, 5.0]  # missegregations of a cell, by clone
LONGEST_NOISE = 20  # bins of about 500 kb


def with_short_noise(adata: ad.AnnData, n_segments: np.ndarray, rng: np.random.Generator) -> ad.AnnData:
    """The cells, each with so many short false gains and losses."""
    for cell, n in enumerate(n_segments):
        for start, length in zip(rng.integers(adata.n_vars, size=n), rng.integers(1, LONGEST_NOISE, n), strict=True):
            adata.X[cell, start : start + length] += rng.choice([-1, 1])
    adata.X = adata.X.clip(0)
    del adata.layers["state"]
    return adata


def by_plain_rule(adata: ad.AnnData) -> set[tuple[str, str, int]]:
    """The chromosomes of which nine tenths lie on one side of the median of the cell's subclone."""
    calls = pd.DataFrame(adata.X / adata.obs["clone_scale"].to_numpy()[:, None], adata.obs_names)
    side = np.sign(np.trunc(calls - calls.groupby(adata.obs["clone_sub"], observed=True).transform("median")))
    shares = {sign: (side == sign).T.groupby(adata.var["chr"].to_numpy()).mean().T.stack() for sign in (-1, 1)}
    return {(*place, sign) for sign, share in shares.items() for place in share.index[share > 0.9]}


def events(n_draws: int = 5) -> None:
    """Planted missegregations in a library with 10 noisy segments a cell, and in one with 60."""
    rows = []
    for seed in range(n_draws):
        options = {"n_clones": 3, "clone_shares": [2, 2, 1], "cell_events": 0, "missing": 0, "genome_doubling": True}
        adata = cnb.datasets.simulate(1000, 6000, missegregations=np.array(RATES)[[0, 2, 1]], rng=seed, **options)
        adata.obs["noise"] = [10, 60] * 500
        cnb.tl.clones(with_short_noise(adata, adata.obs["noise"].to_numpy(), np.random.default_rng(seed)))
        planted = set(adata.uns["true_missegregations"][["cell", "chrom", "change"]].itertuples(False, None))
        table = cnb.get.private_events(adata)
        whole = table[table["kind"] == "chromosome"]
        ours = set(zip(whole["cell"], whole["chrom"], np.sign(whole["change"]), strict=True))
        for (name, found), noise in product({"cnblocks": ours, "plain rule": by_plain_rule(adata)}.items(), (10, 60)):
            cells = set(adata.obs_names[adata.obs["noise"] == noise])
            true, got = ({event for event in each if event[0] in cells} for each in (planted, found))
            row = {
                "method": name,
                "noise": noise,
                "found": len(true & got) / len(true),
                "right": len(true & got) / len(got),
            }
            others = table[table["cell"].isin(cells) & (table["kind"] != "chromosome")]
            rows.append(row | ({"other events a cell": len(others) / len(cells)} if name == "cnblocks" else {}))
    report("Planted whole chromosomes", pd.DataFrame(rows).groupby(["method", "noise"]).mean())


def draw_counts(kind: str, rate: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Counts of events with this mean: Poisson, with a rate that varies between cells, or half in bursts of eight."""
    if kind == "bursts":
        return rng.poisson(rate / 2, shape) + rng.poisson(8 * (rng.random(shape) < rate / 16))
    return rng.poisson(rate * (rng.gamma(0.5, 2, shape) if kind == "uneven" else 1), shape)


def rates(n_draws: int = 1000) -> None:
    """How often the 95% intervals hold the true rate, and the true ratio of 2 within three unequal samples."""
    rng, rows = np.random.default_rng(0), {}
    for kind, n_cells, rate in product(("Poisson", "uneven", "bursts"), (30, 300, 3000), (0.1, 1.0)):
        covered = []
        sizes = np.rint(n_cells * np.array([[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]])).astype(int).ravel()
        part, true = np.repeat(np.arange(6), sizes), rate * np.outer([2, 1], [0.5, 1, 1.5]).ravel()
        for _ in range(n_draws):
            counts = draw_counts(kind, rate, (n_cells,), rng)
            lower, upper = Total.of_cells(counts, np.zeros(n_cells, dtype=int), np.array([n_cells])).limits(0.95)
            plain = 1.96 * np.sqrt(counts.sum())
            in_parts = np.concatenate(
                [draw_counts(kind, *each, rng) for each in zip(true, sizes[:, None], strict=True)]
            )
            total = Total.of_cells(in_parts, part, sizes)
            own, other = (Total(*(field[side] for field in total)) for side in (slice(3), slice(3, 6)))
            _, least, most = rate_ratio(own, sizes[:3], other, sizes[3:], 0.95)
            expected = rate * n_cells
            covered.append(
                [lower[0] <= expected <= upper[0], abs(counts.sum() - expected) <= plain, not (least > 2 or most < 2)]
            )
        rows[kind, n_cells, rate] = np.mean(covered, axis=0)
    report("Coverage, by kind, cells and rate", pd.DataFrame(rows, ["rate", "rate by Poisson", "ratio"]).T)


def as_cells(counts: pd.DataFrame) -> ad.AnnData:
    """Cells with a `clone` and a `time`, from their numbers (clones, times)."""
    sizes = counts.rename_axis(index="clone", columns="time").stack()
    return ad.AnnData(obs=sizes.index.repeat(sizes).to_frame(index=False).rename(index=str))


def logistic_slopes(counts: pd.DataFrame) -> pd.Series:
    """The baseline: each clone's slope in a multinomial logistic regression on time."""
    sizes = counts.stack().loc[lambda n: n > 0]
    clone, time = (sizes.index.get_level_values(level).to_numpy() for level in (0, 1))
    model = LogisticRegression(C=1e4, max_iter=10_000).fit(((time - time.mean()) / time.std())[:, None], clone, sizes)
    slopes = model.coef_[:, 0] if len(model.classes_) > 2 else [0, model.coef_[0, 0]]
    return pd.Series(slopes, model.classes_) / time.std()


def drift(n_draws: int = 200) -> None:
    """How often the 95% intervals hold, in Wright-Fisher populations that are sampled every 5 generations."""
    rng, rows = np.random.default_rng(0), {}
    for size, n_clones, n_times in product((100, 500, 5000, 10**6), (2, 5), (3, 6)):
        found = []
        for _ in range(n_draws):
            true, shares, samples = rng.normal(0, 0.04, n_clones), rng.dirichlet(np.full(n_clones, 5)), {}
            for generation in range(5 * n_times - 4):
                if generation % 5 == 0:
                    samples[generation] = rng.multinomial(500, shares)
                shares = rng.multinomial(size, (grown := shares * np.exp(true)) / grown.sum()) / size
            table = cnb.get.fitness(as_cells(pd.DataFrame(samples)), by="time", groupby="clone")
            table["true"] = true[table["clone"].astype(int)] - true[int(table["reference"][0])]
            found.append(table[table["clone"] != table["reference"]].dropna())
        table = pd.concat(found)
        rows[size, n_clones, n_times] = {
            "coverage": table["true"].between(table["lower"], table["upper"]).mean(),
            "median width": (table["upper"] - table["lower"]).median(),
            "median error": (table["selection"] - table["true"]).abs().median(),
        }
    report("Fitness, by population size, clones and times", pd.DataFrame(rows).T)


def published() -> None:
    """The agreement with fitClone's coefficients in the series of Salehi et al. 2021."""
    if not (path := DATA / "fitness/salehi2021.csv").exists():
        print(f"There is no {path}, so the published series are left out.")
        return
    rows = {}
    for name, series in pd.read_csv(path).groupby("series"):
        counts = series.pivot(index="clone", columns="passage", values="n_cells").fillna(0).astype(int)
        theirs = series.groupby("clone")["fitness"].first()
        ours = cnb.get.fitness(as_cells(counts), by="time", groupby="clone").astype({"clone": str})
        for method, found in (
            ("cnblocks", ours.set_index("clone")["selection"].dropna()),
            ("logistic", logistic_slopes(counts)),
        ):
            correlation = spearmanr(found, theirs[found.index]).statistic
            rows[method, name] = {
                "Spearman": correlation,
                "same fittest": found.idxmax() == theirs.idxmax(),
                "clones": len(found),
            }
    table = pd.DataFrame(rows).T.astype(float)
    report("Published series", table.unstack(0), 2)
    report("In all", table.groupby(level=0).agg({"Spearman": "median", "same fittest": "sum", "clones": "sum"}))


def time(repeats: int = 5) -> None:
    """The time of the private events of SA1035 against that of its clones, and that of ten times its cells."""

    def seconds(work, adata: ad.AnnData) -> float:
        times = []
        for _ in range(repeats):
            began = perf_counter()
            work(adata)
            times.append(perf_counter() - began)
        return float(np.median(times))

    adata = cohort("SA1035")
    of_clones, of_events = seconds(cnb.tl.clones, adata), seconds(cnb.get.private_events, adata)
    larger = adata[np.tile(np.arange(adata.n_obs), 10)].copy()
    larger.obs_names_make_unique()
    of_larger = seconds(cnb.get.private_events, larger)
    figures = {
        "seconds": of_events,
        "of tl.clones": of_events / of_clones,
        "ten times the cells": of_larger / of_events,
    }
    report("The time of get.private_events", pd.DataFrame({"SA1035": figures}), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (events, rates, drift, published, time)}
    for name in sys.argv[1:] or parts:
        parts[name]()
