"""The section of a report on the block model's clusters."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.legible_blocks import LegibleBlocks
from cnblocks._common.words import counted, percent
from cnblocks._report.page import Block, Table, drawn, first_names
from cnblocks._report.subject import Subject

_N_DIFFERENCES = 3  # of a cell cluster, as many as fit in a table's cell
_NOTABLE_SHARE = 0.05  # of a cluster's cells; a clone with fewer is not named


def clusters(subject: Subject) -> Iterator[Block]:
    """Yield the picture of the blocks, and a table of the clusters of each axis."""
    if (fit := subject.fit) is None or not (fit.cell_codes >= 0).any() or not (fit.bin_codes >= 0).any():
        return
    shown, unit = LegibleBlocks(fit), subject.unit
    yield " ".join(_about_the_clusters(subject, shown))
    caption = (
        f"Each column is a bin cluster, and the map shows where its bins lie. Its usual state is the one with the most "
        f"{'clone' if fit.is_of_clones else unit}s, and a dot marks a block with another. "
        "Purity is the probability that a call has its block's state."
    )
    if shown.clone_key is not None:
        caption += f" The bars on the left show the {_members(shown)} of each cluster's cells."
    height = 6.5 + 2 * max(0.14 * len(shown.cells), 1.2 if fit.is_of_clones else 0.8)
    yield drawn(partial(pl.blocks, subject.adata, key=fit.slots.key), caption, height)
    if shown.stands_out.any():
        yield _table_of_cell_clusters(shown, unit)
        yield _table_of_bin_clusters(subject, fit.slots.key)


def _members(shown: LegibleBlocks) -> str:
    return "clones" if shown.patient_key is None else "patients"


def _about_the_clusters(subject: Subject, shown: LegibleBlocks) -> Iterator[str]:
    fit, unit = shown.fit, subject.unit
    if fit.is_of_clones:
        yield (
            f"The block model CN-SBM was fitted to the consensus profiles of all patients' clones. It has "
            f"{counted(len(fit.cell_clusters), 'cluster')} of clones and {len(fit.bin_clusters)} of bins, and each "
            "cell has the cluster of its clone. A bin cluster is a set of regions that change together across the "
            "clones. Clones of two patients that share a cluster have similar copy numbers, and are not related."
        )
        return
    yield (
        f"The block model CN-SBM has {counted(len(fit.cell_clusters), 'cluster')} of {unit}s and "
        f"{len(fit.bin_clusters)} of bins. A block is the calls of one {unit} cluster in one bin cluster."
    )
    if fit.record["selection"] is not None:
        yield f"The number of {unit} clusters was chosen from the data, by how clearly their block states differ."
    elif not subject.bulk:
        yield "The number of cell clusters was set, so some may differ only in the quality of their cells."
    if shown.clone_key is not None:
        yield (
            "The clusters are not the clones. The block model takes the calls as they are, so cells that are noisy, "
            "replicating or called at another ploidy can form a cluster. Use the clones for lineages and their shares."
        )


def _table_of_cell_clusters(shown: LegibleBlocks, unit: str) -> Table:
    size = f"{unit.capitalize()}s"
    columns = {"Cluster": list(shown.cell_clusters), size: [f"{n:,}" for n in shown.n_cells]}
    if shown.clone_key is not None:
        columns[_members(shown).capitalize()] = [_main_clones(shares) for _, shares in shown.clone_shares.iterrows()]
    columns["Unusual copy numbers (CN)"] = [_differences(shown, row) for row in range(len(shown.cells))]
    caption = (
        f"The largest bin clusters in which each {unit} cluster lacks the usual state. Each is named by its number "
        "and its longest region."
    )
    return Table(pd.DataFrame(columns), caption, [size])


def _main_clones(shares: pd.Series) -> str:
    notable = shares[shares >= _NOTABLE_SHARE].sort_values(ascending=False, kind="stable")
    return ", ".join(f"{clone} ({percent(share)})" for clone, share in notable.items())


def _differences(shown: LegibleBlocks, row: int) -> str:
    """Words such as `CN 5, usually 3, in bin cluster 4 (8q22-q24)`, for a cell cluster's largest differences."""
    columns = np.flatnonzero(shown.stands_out[row])
    texts = []
    for column in columns[np.argsort(-shown.n_bins[columns], kind="stable")][:_N_DIFFERENCES]:
        own, usual = shown.state_name(row, column), shown.state_name(shown.usual[column], column)
        name = f"bin cluster {shown.bin_clusters[column]}"
        if regions := shown.region_names[column]:
            name += f" ({first_names(regions, most=1)})"
        texts.append(f"CN {own}, usually {usual}, in {name}")
    if n_more := len(columns) - len(texts):
        texts.append(f"and {n_more} more")
    return "; ".join(texts) or "none"


def _table_of_bin_clusters(subject: Subject, key: str) -> Table:
    table = get.bin_clusters(subject.adata, key=key)
    table = table[table["separates"] != ""]
    columns = {"Bin cluster": table["bin_cluster"], "Bins": table["n_bins"].map("{:,}".format)}
    if (table["regions"] != "").any():
        columns["Regions"] = table["regions"].map(lambda names: first_names(names.split(", ")))
    columns |= {"Usual CN": table["usual_state"], f"Other CN, by {subject.unit} cluster": table["separates"]}
    caption = f"The bin clusters that separate {subject.unit} clusters, with their longest regions."
    return Table(pd.DataFrame(columns), caption, ["Bins"], scrolls=True)
