"""Firm doublings that are untrue, and true ones that are found: in simulated tumours, and against ASCAT's calls."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import anndata
import numpy as np
import pandas as pd
from common import cohort, report

import cnblocks as cnb

N_CELLS, N_SEEDS, FIRM = 800, 20, 0.7


@cache
def bins() -> pd.DataFrame:
    var = cnb.datasets.simulate(10, 1500, n_clones=1).var
    return var[~var["chr"].isin(["X", "Y"])][["chr", "start", "end"]].astype({"chr": str})


@dataclass
class Tumour:
    """Groups of cells, each with its called profile, its number of cells and whether its cells truly doubled."""

    rng: np.random.Generator
    groups: list[tuple[np.ndarray, int, bool]] = field(default_factory=list)

    def altered(self, profile: np.ndarray, n_events: int, steps: tuple[int, ...] = (-1, 1)) -> np.ndarray:
        """The profile after changes of whole chromosomes, or of the part on one side of a breakpoint."""
        profile, chromosome = profile.copy(), bins()["chr"].to_numpy()
        for _ in range(n_events):
            own = np.flatnonzero(chromosome == self.rng.choice(np.unique(chromosome)))
            cut = self.rng.integers(len(own) // 4, 3 * len(own) // 4)
            where = (own, own[:cut], own[cut:])[self.rng.integers(3)]
            changed = profile[where] + self.rng.choice(steps)
            if changed.min() > 0:
                profile[where] = changed
        return profile

    def towards(self, profile: np.ndarray, ploidy: float) -> np.ndarray:
        step = 1 if ploidy > profile.mean() else -1
        while step * (ploidy - profile.mean()) > 0:
            profile = self.altered(profile, 1, (step,))
        return profile

    def founder(self, ploidy: float, *, doubled: bool) -> np.ndarray:
        early = self.altered(np.full(len(bins()), 2), 8, (-1, -1, 1))
        return self.towards(early * (1 + doubled), ploidy)

    def add_clones(self, founder: np.ndarray, n: int, n_cells: int, doubled: bool, *steps: int) -> list[np.ndarray]:
        """Add the leaves of a random tree below the founder, and return their profiles."""
        leaves = [founder]
        while len(leaves) < n:
            parent = leaves.pop(self.rng.integers(len(leaves)))
            leaves += [self.altered(parent, 5, steps or (-1, 1)) for _ in range(2)]
        self.groups += [(profile, n_cells // n, doubled) for profile in leaves]
        return leaves

    def miscalled(self, profile: np.ndarray, scale: float) -> np.ndarray:
        """A multiple with errors of its own, without which the clone model would only rescale its cells."""
        return self.altered(np.maximum(np.rint(profile * scale), 1).astype(int), 6)

    def cells(self) -> anndata.AnnData:
        profiles, sizes, doubled = zip(*self.groups, strict=True)
        rows = [self.altered(profile, self.rng.poisson(1)) for profile in np.repeat(profiles, sizes, axis=0)]
        obs = pd.DataFrame({"doubled": np.repeat(doubled, sizes)}).rename(index=str)
        return anndata.AnnData(np.minimum(rows, 11).astype(np.int8), obs, bins().copy())


def triploid_with_eight_odd_cells(tumour: Tumour) -> None:
    doubled = bool(tumour.rng.integers(2))
    founder = tumour.founder(3.1, doubled=doubled)
    tumour.add_clones(founder, 10, N_CELLS, doubled)
    tumour.groups.append((tumour.towards(tumour.altered(founder, 25, (-2, -1, 1, 2)), 3.0), 8, doubled))


def doubled_with_a_few_cells_at_half(tumour: Tumour) -> None:
    clones = tumour.add_clones(tumour.founder(3.6, doubled=True), 10, N_CELLS, True)
    tumour.groups.append((tumour.miscalled(clones[0], 2.0 / 3.6), N_CELLS // 50, True))


def two_small_groups_at_twice(tumour: Tumour) -> None:
    doubled = bool(tumour.rng.integers(2))
    clones = tumour.add_clones(tumour.founder(2.6, doubled=doubled), 4, N_CELLS, doubled)
    tumour.groups += [(tumour.miscalled(clone, 5.0 / 2.6), N_CELLS // 50, doubled) for clone in clones[:2]]


def one_doubling_with_many_later_changes(tumour: Tumour) -> None:
    """Changes by two copies could each be one event before a doubling of their own."""
    early = tumour.add_clones(tumour.founder(1.9, doubled=False), 2, N_CELLS // 5, False)
    tumour.add_clones(tumour.altered(2 * early[0], 2, (-1,)), 10, N_CELLS, True, -2, -2, -1, -1, 2)


def truncal_doubling(tumour: Tumour) -> None:
    tumour.add_clones(tumour.founder(tumour.rng.uniform(3.2, 3.8), doubled=True), 6, N_CELLS, True)


def subclonal_doubling(tumour: Tumour) -> None:
    early = tumour.add_clones(tumour.founder(2.0, doubled=False), 4, N_CELLS // 2, False)
    tumour.add_clones(tumour.towards(2 * early[0], tumour.rng.uniform(3.2, 3.8)), 3, N_CELLS // 2, True)


def judged(make: Callable[[Tumour], None], seed: int) -> dict[str, bool]:
    """A doubling is true if the clones below it are just those whose cells doubled. A second one is never true."""
    make(tumour := Tumour(np.random.default_rng(seed)))
    adata = tumour.cells()
    cnb.tl.clones(adata)
    cnb.tl.phylogeny(adata, sex="female")
    share_doubled = adata.obs.groupby("clone", observed=True)["doubled"].mean()
    truth = set(share_doubled.index[share_doubled > 0.5])
    firm = cnb.get.branches(adata).query("event == 'WGD' and support >= @FIRM")["groups"]
    places = [set(groups.split(", ")) for groups in firm]
    return {"an untrue firm one": len(places) > (truth in places), "a true one": bool(truth), "found": truth in places}


def simulated() -> None:
    kinds = (
        triploid_with_eight_odd_cells,
        doubled_with_a_few_cells_at_half,
        two_small_groups_at_twice,
        one_doubling_with_many_later_changes,
        truncal_doubling,
        subclonal_doubling,
    )
    rows = {make.__name__: pd.DataFrame([judged(make, seed) for seed in range(N_SEEDS)]).sum() for make in kinds}
    report(f"Tumours with a doubling, of {N_SEEDS}", pd.DataFrame(rows).T)


def real() -> None:
    """Every fifth tumour of BRCA alone, from its total copy numbers."""
    adata, rows = cohort("BRCA"), []
    for name in adata.obs_names[::5]:
        tumour = adata[[name]].copy()
        tumour.obs["all"] = "tumour"
        cnb.tl.phylogeny(tumour, groupby="all", sex="female", alleles=False)
        support = cnb.get.branches(tumour).query("event == 'WGD'")["support"].max()
        verdict = "none" if np.isnan(support) else "firm" if support >= FIRM else "close call"
        rows.append((verdict, str(tumour.obs["wgd"].iloc[0]) != "0"))
    table = pd.DataFrame(rows, columns=["ours", "ASCAT has one"])
    report("Doublings in BRCA", pd.crosstab(table["ours"], table["ASCAT has one"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {"simulated": simulated, "real": real}
    for part in sys.argv[1:] or parts:
        parts[part]()
