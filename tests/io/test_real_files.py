"""The public samples, against values taken from them with pandas."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import integers, shared

import cnblocks as cnb


def total(pairs, separator):
    return pairs.str.split(separator, expand=True, regex=False).astype(int).sum(axis=1)


# The columns of cell, chromosome, start and end, what to add to the start, and the copy number.
LONG = {
    "dlp_long_states_dlptools.tsv": ("cell_id chr start end", 0, lambda table: table["state"]),
    "signals_subset_dlptools.tsv": ("cell_id chr start end", 0, lambda table: table["state"]),
    "chisel_calls.tsv": ("CELL #CHR START END", 1, lambda table: total(table["CN_STATE"], "|")),
    "cnasim_style_profiles_DICE.tsv": ("CELL chrom start end", 1, lambda table: total(table["CN states"], ",")),
}


def assert_equals(adata, expected):
    assert sorted(adata.obs_names) == sorted(expected.index)
    assert sorted(adata.var_names) == sorted(expected.columns)
    np.testing.assert_array_equal(adata.X, expected.loc[adata.obs_names, adata.var_names])


@pytest.mark.parametrize("name", LONG)
def test_long_tables(name):
    path, (columns, shift, state) = shared(f"data/formats/{name}"), LONG[name]
    table = pd.read_csv(path, sep="\t")
    cell, chromosome, start, end = (table[column] for column in columns.split())
    bins = chromosome.astype(str) + ":" + (start + shift).astype(str) + "-" + end.astype(str)
    assert_equals(cnb.io.read(path), state(table).set_axis(pd.MultiIndex.from_arrays([cell, bins])).unstack())


@pytest.mark.parametrize(
    "name",
    [
        "formats/sitka_wide_short_header.csv",
        *(f"dlp/SA{n}_total_merged_filtered_states.csv.gz" for n in (530, 501, 1035)),
    ],
)
def test_matrices(name):
    path = shared(f"data/{name}")
    table, adata = pd.read_csv(path, index_col=0), cnb.io.read(path)
    assert_equals(adata, table.set_axis(table.index.str.replace(r"(\w+)_(\d+)_", r"\1:\2-", regex=True)).T)
    assert adata.var.sort_values(["chr", "start"]).index.equals(adata.var_names)


def test_ginkgo():
    path = shared("data/formats/ginkgo_SegCopy")
    table = pd.read_csv(path, sep="\t", index_col=[0, 1, 2]).dropna(axis=1, how="all")
    assert_equals(cnb.io.read(path), table.set_axis([f"{c}:{s}-{e}" for c, s, e in table.index]).T)


@pytest.mark.parametrize(
    ("name", "separator", "columns", "state"),
    [
        ("hmmcopy_segs_legacy.csv", ",", "cell_id chr start end", "integer_copy_number"),
        ("ascat_segments.txt", "\t", "sample chr startpos endpos", "nMajor + nMinor"),
        ("medicc2_final_cn_profiles.tsv", "\t", "sample_id chrom start end", "cn_a + cn_b"),
    ],
)
def test_segments(name, separator, columns, state):
    path = shared(f"data/formats/{name}")
    table, adata = pd.read_csv(path, sep=separator, dtype={"chr": str}), cnb.io.read(path, genome="hg19")
    if name.startswith("medicc2"):
        table = table[~table["sample_id"].str.match("diploid|internal_")].assign(start=table["start"] + 1)
    assert set(adata.obs_names) == set(table[columns.split()[0]])
    expected, most = np.full(adata.shape, -1), np.zeros(adata.shape)
    for (cell, chromosome, start, end), value in zip(table[columns.split()].to_numpy(), table.eval(state), strict=True):
        row = adata.obs_names.get_loc(cell)
        overlap = (np.minimum(adata.var["end"], end) - np.maximum(adata.var["start"], start) + 1) * (
            adata.var["chr"] == chromosome
        )
        expected[row, overlap > most[row]] = value
        most[row] = np.maximum(most[row], overlap)
    np.testing.assert_array_equal(integers(adata.X), expected)


@pytest.mark.parametrize(
    ("cohort", "known"),
    [("LGG", (490, 6087, 95_842, 7_122_148, 5869)), ("BRCA", (998, 6087, 224_748, 16_719_288, 5812))],
)
def test_tcga_gives_the_known_values(cohort, known):
    adata = cnb.io.read(shared(f"data/tcga/{cohort}_segments.tsv.gz"), bin_size=500_000, genome="hg19")
    states = integers(adata.X)
    kept = cnb.pp.filter_bins(adata, copy=True).n_vars
    assert (*adata.shape, (states < 0).sum(), states.clip(0, 11).sum(), kept) == known
    np.testing.assert_array_equal(adata.layers["allele_a"] + adata.layers["allele_b"], adata.X)


def test_an_h5ad_comes_as_it_was_stored():
    path = shared("data/cnasim/cnasim_2500.h5ad")
    adata, stored = cnb.io.read(path), ad.read_h5ad(path)
    assert (adata.shape, adata.obs.to_csv(), dict(adata.uns)) == ((2500, 5758), stored.obs.to_csv(), {})
    np.testing.assert_array_equal(adata.X, stored.X, strict=True)
