"""Which genes lie in which regions."""

from __future__ import annotations

import numpy as np
import pandas as pd


def overlaps(regions: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """The places of each `region` and `gene` that overlap, and by how many `bases`, in the order of the genes."""
    import bioframe

    # bioframe counts from 0, and leaves an interval's end out.
    first, second = (
        pd.DataFrame({"chrom": np.array(each["chrom"], dtype=object), "start": np.array(each["start"]) - 1}).assign(
            end=np.array(each["end"])
        )
        for each in (regions, genes)
    )
    if first.empty or second.empty:
        return pd.DataFrame(np.zeros((0, 3), dtype=np.int64), columns=["region", "gene", "bases"])
    pairs = bioframe.overlap(first, second, how="inner", return_input=False, return_index=True, return_overlap=True)
    found = {"region": pairs["index"], "gene": pairs["index_"], "bases": pairs["overlap_end"] - pairs["overlap_start"]}
    return pd.DataFrame(found).astype(np.int64).sort_values(["gene", "region"], ignore_index=True)


def with_genes(regions: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """Add `n_genes`, and their names as `genes`. A row without a `chrom` has none."""
    placed = np.flatnonzero(regions["chrom"].notna())
    pairs = overlaps(regions.iloc[placed].astype({"start": np.int64, "end": np.int64}), genes)
    pairs = pairs.assign(region=placed[pairs["region"]], gene=genes["gene"].to_numpy()[pairs["gene"]])
    names = pairs.drop_duplicates(["region", "gene"]).groupby("region")["gene"]
    rows = range(len(regions))
    return regions.assign(
        n_genes=names.size().reindex(rows, fill_value=0).to_numpy(),
        genes=names.agg(", ".join).astype(object).reindex(rows, fill_value="").to_numpy(),
    )
