"""Callers of mixtures and of expression, and what only looks like cells or copy numbers."""

import warnings
from collections import Counter

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip
from hypothesis import given
from hypothesis import strategies as st
from reading import cells

import cnblocks as cnb

MB = 1_000_000


@pytest.fixture
def read(tmp_path):
    """Read a text whose spaces stand for tabs. The warnings are left in `read.said`."""

    def read(text, name="calls.tsv", **options):
        (tmp_path / name).write_text(text.replace(" ", "\t"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            adata = cnb.io.read(tmp_path / name, **options)
        read.said = " ".join(str(each.message) for each in caught if each.category is UserWarning)
        return adata

    return read


HATCHET = """#CHR START END SAMPLE cn_normal u_normal cn_clone1 u_clone1 cn_clone2 u_clone2
chr1 0 500000 a 1|1 0.6 2|1 0.3 1|0 0.1
chr1 0 500000 b 1|1 0.2 2|1 0.1 1|0 0.7
"""
ICHORCNA = """\
chr start end a.copy.number a.event a.Corrected_Copy_Number b.1.copy.number b.1.event b.1.Corrected_Copy_Number
1 1 500000 2 NEUT 2 5 HLAMP 9
1 500001 1000000 2 NEUT 1 2 NEUT 2
"""


@pytest.mark.parametrize(
    ("name", "text", "options", "expected", "minor"),
    [
        ("best.seg.ucn", HATCHET, {}, {"a": [3], "b": [1]}, {"a": [1], "b": [0]}),
        ("best.seg.ucn", HATCHET, {"columns": {"state": "cn_clone2"}}, {"a": [1], "b": [1]}, None),
        ("any.tsv", "cell chr start end both\na 1 1 900 2|1\n", {"columns": {"state": "both"}}, {"a": [3]}, {"a": [1]}),
        (
            "r.csv",
            "Cell_barcode,Chromosome,Start,End,Haplotype_1,Haplotype_2\na,1,1,900,1,3\n",
            {},
            {"a": [4]},
            {"a": [3]},
        ),
        ("s.tsv", "CELL CHR START END CN_CLONE RAW_CN_TOT CN_TOT CLONE\na chr1 0 900 2 5 3 7\n", {}, {"a": [3]}, None),
        ("s.tsv", "CLONE CHR START END CN_CLONE\n7 chr1 0 900 4\n8 chr1 0 900 2\n", {}, {"7": [4], "8": [2]}, None),
        ("a_loh.csv", "Sampleid,chr,start,end,arm,C,M\nb,1,1,900,p,3,1\n", {}, {"b": [3]}, {"b": [1]}),
        ("a_dnacopy.seg", "ID chrom loc.start loc.end seg.mean C\nb 1 1 900 1.9 9.7\n", {}, {"b": [10]}, None),
        (
            "a_Clonal_CN.seg",
            "Chr Pos End CN segm.mean\n1 1 9 600000 3 0.1\n2 1 400000 999000 1 -0.1\n",
            {},
            {"a": [3, 1]},
            None,
        ),
        ("x.cna.seg", ICHORCNA, {}, {"a": [2, 1], "b.1": [9, 2]}, None),
        ("x.cna.seg", ICHORCNA, {"columns": {"state": "b.1.copy.number"}}, {"b.1": [5, 2]}, None),
    ],
)
def test_callers(read, name, text, options, expected, minor):
    adata = read(text, name, **options)
    assert cells(adata) == expected
    assert minor is None or cells(adata, "allele_b") == minor
    assert ("commonest" in read.said) == (text == HATCHET and not options)


@pytest.mark.parametrize(("later", "has_alleles"), [("2,1", True), ("3,0", False)])
def test_seacon_is_told_from_decimal_commas_by_all_its_rows(read, later, has_alleles):
    values = ["2,0"] * 300 + [later]
    adata = read(
        "cell chrom start end CN\n" + "".join(f"a 1 {i * 900 + 1} {i * 900 + 900} {v}\n" for i, v in enumerate(values))
    )
    assert (cells(adata)["a"][-2:], "allele_a" in adata.layers) == ([2, 3], has_alleles)


def test_freecs_last_window_may_pass_the_end_of_the_chromosome(read):
    window, length = 37_458, 48_129_895
    ratios = "Chromosome Start MedianRatio CopyNumber\n" + "".join(
        f"21 {s + 1} 1 2\n" for s in range(0, length, window)
    )
    changes = f"21 {1200 * window} {1285 * window} 3 gain\n21 {7 * window} {100 * window} 1 loss\n"
    for text, options in ((ratios, {}), (ratios, {"bin_size": MB}), (changes, {})):
        assert read(text, genome="hg19", **options).var["end"].iloc[-1] == length


@pytest.mark.parametrize(
    ("n", "genome", "last"), [(39, None, "X"), (38, None, "38"), (20, None, "X"), (20, "hg19", "20")]
)
def test_facets_counts_x_last_in_any_species(read, n, genome, last):
    text = "chrom start end tcn.em lcn.em\n" + "".join(f"{i + 1} 1000 2000 2 1\n" for i in range(n))
    assert list(read(text, genome=genome).var["chr"].unique()) == [*map(str, range(1, n)), last]


REGIONS = "cell_group_name cnv_name state chr start end\n"
NESTED = f"{REGIONS}a r1 2 chr21 1 {21 * MB}\na r2 4 chr21 {20 * MB} {38 * MB}\nb r3 5 chr22 1 {2 * MB}\n"


def test_infercnv_has_its_neutral_chromosomes_and_may_overlap_at_genes(read):
    adata = read(NESTED, "HMMi6.dat", genome="hg38", bin_size=10 * MB)
    assert list(adata.var["chr"].unique()) == [f"chr{n}" for n in range(1, 23)]
    assert cells(adata[:, adata.var["chr"] == "chr21"]) == {"a": [1, 1, 3, 3, 2], "b": [2] * 5}
    assert set(adata[:, adata.var["chr"] != "chr21"].X.ravel()) == {2}  # a fifth of a bin does not decide it
    read(NESTED, "HMMi6.dat")
    assert "Pass `genome` to get them" in read.said
    with pytest.raises(ValueError, match="overlapping segments"):
        read(NESTED.replace(str(20 * MB), "5"), "HMMi6.dat")


def test_infercnvs_genes_are_read_as_their_regions(read):
    genes = [("r1", 4, 1, 9), ("r1", 4, 3, 5), ("r1", 4, 2 * MB - 9, 2 * MB), ("r2", 4, 4 * MB + 1, 5 * MB)]
    text = "".join(f"a {region} {state} g chr1 {start} {end}\n" for region, state, start, end in genes)
    adata = read(
        "cell_group_name gene_region_name state gene chr start end\n" + text, "pred_cnv_genes.dat", bin_size=MB
    )
    assert cells(adata) == {"a": [3, 3, 2, 2, 3]}


def test_of_infercnvs_folder_only_the_final_regions_are_read(read, tmp_path):
    with pytest.raises(ValueError, match=r"ends in pred_cnv_regions\.dat"):
        read("a b\nMYC 1.02 0.97\n", "infercnv.observations.txt")
    read(f"{REGIONS}a r1 6 chr1 1 {MB}\n", "17_HMM_predHMMi6.pred_cnv_regions.dat")
    read(f"{REGIONS}a r1 4 chr1 1 {MB}\n", "HMM_CNV_predictions.HMMi6.Pnorm_0.5.pred_cnv_regions.dat")
    with pytest.warns(UserWarning, match="inferCNV|genome"):
        assert cells(cnb.io.read(tmp_path)) == {"a": [3, 3]}


def matrix(**columns):
    n = len(next(iter(columns.values())))
    bins = {"chr": 1, "start": np.arange(n) * 1000 + 1, "end": np.arange(n) * 1000 + 1000}
    return pd.DataFrame(bins | columns).to_csv(index=False)


def test_flags_are_no_cells_but_a_cell_that_begins_with_a_loss_is(read):
    flag, others = np.arange(300) % 2, {f"c{i}": np.full(300, 2) for i in range(5)}
    text = matrix(is_chr1=flag, telomere=flag, c7=np.repeat([1, 2], [250, 50]), c8=flag, **others)
    assert list(read(text).obs_names) == ["c7", "c8", *others]
    assert "'is_chr1', 'telomere' hold only 0 and 1, so" in read.said
    assert "'c8' hold only 0 and 1, and are read as cells" in read.said
    assert (read(text, format="wide").n_obs, read.said) == (9, "")


@pytest.mark.parametrize("names", [("{}_A", "{}_B"), ("{}.major", "{}.minor"), ("hap1_{}", "hap2_{}")])
def test_a_column_for_each_allele_is_one_cell(read, names):
    values = {"c1": ([1, 2], [1, 0]), "c2": ([3, 1], [1, 1])}
    adata = read(matrix(**{names[i].format(cell): values[cell][i] for i in (1, 0) for cell in values}))
    assert (cells(adata), cells(adata, "allele_b")) == ({"c1": [2, 2], "c2": [4, 2]}, {"c1": [1, 0], "c2": [1, 1]})


def test_two_biopsies_are_not_taken_for_alleles_in_silence_or_at_all(read):
    text = matrix(p1_A=[2, 3], p1_B=[2, 2])
    assert cells(read(text)) == {"p1_A": [2, 3], "p1_B": [2, 2]}
    assert "format='wide_alleles'" in read.said
    assert cells(read(text, format="wide_alleles")) == {"p1": [4, 5]}
    with pytest.raises(ValueError, match="no second allele for 'p2'"):
        read(matrix(p1_A=[2], p1_B=[2], p2=[2]), format="wide_alleles")


def test_medicc2s_nodes_are_left_out_of_any_table(read):
    names = ["diploid", "internal_1", "t1"]
    long = "name chr start end n\n" + "".join(f"{name} 1 1 900 2\n" for name in names)
    assert list(read(long, columns={"cell": "name", "state": "n"}).obs_names) == ["t1"]
    assert list(read(wide := matrix(**{name: [2] for name in names})).obs_names) == ["t1"]
    assert list(read(wide, format="wide").obs_names) == names
    assert read(matrix(diploid=[2], t1=[3])).n_obs == 2


@pytest.mark.parametrize("lazy", [False, True])
def test_tree_nodes_are_left_out_of_an_anndata_unless_it_holds_results(tmp_path, lazy):
    adata = cnb.datasets.simulate(20, 100, n_clones=1)
    adata.obs["is_internal"] = np.arange(20) < 3
    cnb.io.write(adata, path := tmp_path / "tree.h5ad")
    with pytest.warns(UserWarning, match="are left out. Pass `format='h5ad'`"):
        assert list(cnb.io.read(path, lazy=lazy).obs_names) == list(adata.obs_names[3:])
    assert cnb.io.read(path, format="h5ad").n_obs == 20
    cnb.tl.cnsbm(adata, refine="off")
    cnb.io.write(adata, path)
    with pytest.warns(UserWarning, match="stored results count them"):
        assert cnb.io.read(path, lazy=lazy).n_obs == 20


@pytest.mark.parametrize(
    ("values", "kind"), [([0.98, 1.1, 0.7, 6.2], "like ratios"), ([0.02, -0.3, 0.1, 2.6], "like log ratios")]
)
def test_rounded_ratios_are_pointed_out_in_any_input(read, tmp_path, values, kind):
    read(matrix(c1=values, c2=values), round=True)
    assert kind in read.said
    read("gene c1\n" + "".join(f"g{i} {value}\n" for i, value in enumerate(values)), round=True, format="bins_by_cells")
    assert kind in read.said
    ad.AnnData(np.array([values])).write_h5ad(tmp_path / "ratios.h5ad")
    with pytest.warns(UserWarning, match=kind):
        cnb.io.read(tmp_path / "ratios.h5ad", round=True)
    read(matrix(c1=[1.9, 2.1, 1.2, 3.4], c2=[2.0] * 4), round=True)
    assert read.said == ""


SEGMENT = st.tuples(st.integers(0, 3), st.integers(2, 14), st.integers(0, 2), st.integers(0, 1))


@given(st.lists(SEGMENT, min_size=1, max_size=14))
def test_a_bin_takes_what_most_of_its_bases_have(segments):
    rows, bases = [], []
    for gap, length, a, b in segments:
        rows.append(("s", "1", len(bases) + gap + 1, len(bases) + gap + length, a, b))
        bases += [None] * gap + [(a, b)] * length
    table = pd.DataFrame(rows, columns=["sample", "chr", "start", "end", "nMajor", "nMinor"])
    adata = cnb.io.read(table, bin_size=10)
    for index, found in enumerate(zip(cells(adata, "allele_a")["s"], cells(adata, "allele_b")["s"], strict=True)):
        pairs = [pair for pair in bases[10 * index : 10 * index + 10] if pair]
        # Among equals, a Counter gives the one that it met first.
        total = Counter(map(sum, pairs)).most_common(1)[0][0]
        assert found == Counter(pair for pair in pairs if sum(pair) == total).most_common(1)[0][0]


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_genes_in_segments_too_short_for_their_bins_are_pointed_out(read, tmp_path, kind):
    text = "sample chr start end cn\na 9 1 2100000 2\na 9 2100001 2250000 0\na 9 2250001 9000000 2\nb 9 1 9000000 2\n"
    genes = pd.DataFrame({"gene": ["IN", "BESIDE"], "chrom": "9", "start": [2_250_000, 2_250_001], "end": 2_260_000})
    genes.loc[0, "end"] = 2_250_000
    adata = round_trip(read(text), tmp_path, kind)
    adata.obs["clone"] = ["A", "B"]
    with pytest.warns(UserWarning, match="at 'IN', and.*IN had 0 copies in 100% of group A.*`bin_size`"):
        cnb.get.genes(adata, genes=genes)
    fine = read(text, bin_size=50_000)
    fine.obs["clone"] = ["A", "B"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        cnb.get.genes(adata[["b"]], genes=genes)
        assert list(cnb.get.genes(fine, genes=genes)["state"]) == [0, 2, 2, 2]
    adata.obs_names = ["x", "y"]
    with pytest.warns(UserWarning, match="in 50% of the file's cells"):
        cnb.get.genes(adata, genes=genes)
