"""Lines, columns and files that mean something else than they seem to."""

import numpy as np
import pytest
from reading import at, cells, read, written

import cnblocks as cnb

MB = 1_000_000
DOZEN = [f"c{i}" for i in range(12)]


@pytest.fixture
def table(tmp_path):
    return lambda text, name="a.tsv", **options: read(written(tmp_path / name, text), **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("2 2 3; 1 2 3; 2 2 3", [[2, 2, 3], [1, 2, 3], [2, 2, 3]]), ("a 2 2 3; b 1 4 3", [[2, 2, 3], [1, 4, 3]])],
)
def test_a_first_row_of_data_is_no_header(table, text, expected):
    with pytest.raises(ValueError, match=r"there is no header.*format='cells_by_bins'"):
        table(text)
    adata, said = table(text, format="cells_by_bins")
    assert adata.X.tolist() == expected
    assert "has no header" in said


def test_a_first_line_that_may_be_either_is_pointed_out(table):
    adata, said = table("3 1 2; 2 2 2; 3 1 2", format="cells_by_bins")
    assert adata.X.tolist() == [[2, 2, 2], [3, 1, 2]]  # a row that equals the header is still a row
    assert "this line of numbers is taken for the header" in said
    assert table("0 1 2 3 4; 2 2 2 2 2", format="cells_by_bins")[1] == ""


@pytest.mark.parametrize(
    ("columns", "values", "doubt"),
    [
        ("state cn", "6 5", "read from 'cn', which disagrees with 'state'"),
        ("state copy_number", "gain 5", ""),
        ("state copy.number", "5-somy 5", ""),
        ("state copy_number", "5 4.8", ""),
        ("state", "5-somy", ""),
        ("state major minor", "gain 4 1", ""),
        ("cn major minor", "5 1 1", "disagrees with 'major' + 'minor'"),
        ("cn allele1_copies", "5 4", "'allele1_copies' may be of alleles"),
        ("cn minor_freq", "5 0.2", ""),
    ],
)
def test_the_copies_are_read_and_not_the_codes_beside_them(table, columns, values, doubt):
    adata, said = table(f"cell chr start end {columns}; c 1 1 900 {values}")
    assert cells(adata) == {"c": [5]}
    assert doubt in said
    assert bool(said) == bool(doubt)


@pytest.mark.parametrize(
    ("column", "copies", "options"),
    [
        ("minor_cn", 1, {}),
        ("lcn", 1, {}),
        ("major_copy_number", 4, {}),
        ("b", 1, {"columns": {"state": "total_cn", "minor": "b"}}),
    ],
)
def test_a_total_and_one_allele_give_both(table, column, copies, options):
    adata, _ = table(f"cell chr start end total_cn {column}; c 1 1 900 5 {copies}; c 1 901 1800 3 NA", **options)
    assert [cells(adata, layer)["c"] for layer in ("state", "allele_a", "allele_b")] == [[5, 3], [4, -1], [1, -1]]


@pytest.mark.parametrize(
    ("corrected", "values", "total"),
    [("", "", 3), ("Corrected_Copy_Number Corrected_MajorCN Corrected_MinorCN", "9 8 1", 9)],
)
def test_titans_segments_keep_their_ends_and_alleles(table, corrected, values, total):
    head = "Sample Chromosome Start_Position.bp. End_Position.bp. Median_Ratio TITAN_state TITAN_call Copy_Number"
    rows = f"t 1 1 {2 * MB} 0.6 5 GAIN 3 1 2 {values}; t 1 {3 * MB + 1} {4 * MB} 0.6 5 GAIN 3 1 2 {values}"
    adata, _ = table(f"{head} MinorCN MajorCN {corrected}; {rows}", bin_size=MB)
    assert (cells(adata), cells(adata, "allele_b")) == ({"t": [total, total, -1, total]}, {"t": [1, 1, -1, 1]})
    assert "'titan'" in adata.uns["cnblocks"]["assumed"][0]


def matrix(column, values):
    rows = (f"1 {i * 900 + 1} {i * 900 + 900} {value} {' 3' * len(DOZEN)}" for i, value in enumerate(values))
    return f"chr start end {column} {' '.join(DOZEN)};" + ";".join(rows)


@pytest.mark.parametrize("rounds", [False, True])
@pytest.mark.parametrize(
    ("column", "values"), [("gc_content", [0.41, 0.55]), ("GC.pct", [41, 55]), ("rt", [0.41, 0.55])]
)
def test_a_measurement_of_the_bins_is_no_cell(table, column, values, rounds):
    adata, said = table(matrix(column, values), round=rounds)
    assert cells(adata) == {name: [3, 3] for name in DOZEN}
    assert "'rt'" in said if column == "rt" else adata.var["gc"].tolist() == pytest.approx(values)


def test_the_one_column_of_several_samples_files_is_no_cell(tmp_path):
    paths = [written(tmp_path / f"s{n}.tsv", f"chromosome start end segVal; 1 1 {MB} {n}") for n in (2, 3)]
    with pytest.raises(ValueError, match="segVal"):
        cnb.io.read(paths)
    assert cells(read(paths, columns={"state": "segVal"}, bin_size=MB)[0]) == {"s2": [2], "s3": [3]}


def test_files_with_the_same_unknown_column_are_a_matrix_only_if_they_do_not_overlap(tmp_path):
    def path(name, chromosome, copies):
        return written(tmp_path / name, f"chr start end xyz; {chromosome} 1 900 {copies}")

    with pytest.raises(ValueError, match=r"all have the columns 'xyz'.*columns=\{'state': 'xyz'\}"):
        cnb.io.read([path("a.tsv", 1, 2), path("b.tsv", 1, 3)])
    assert cells(read([path("a.tsv", 1, 2), path("b.tsv", 2, 3)])[0]) == {"xyz": [2, 3]}


def test_two_tables_of_one_cell_are_not_two_cells(tmp_path):
    for cell in (2, 3):
        written(tmp_path / f"c{cell}_reads.csv", f"chr start end reads state; 1 1 {MB} 80 {cell}")
        written(tmp_path / f"c{cell}_segs.csv", f"chr start end state median; 1 1 {MB} {cell} {cell}.1")
    with pytest.raises(ValueError, match="'c2_reads' and 'c2_segs' seem to be two tables of the same cell"):
        cnb.io.read(tmp_path)
    assert cells(read(sorted(tmp_path.glob("*_reads.csv")))[0]) == {"c2_reads": [2], "c3_reads": [3]}


def test_a_tumour_and_its_relapse_are_two_samples(tmp_path):
    for name in ("p1_tumour", "p1_relapse"):
        written(tmp_path / f"{name}.tsv", "chr start end cn; 1 1 900 3")
    adata, said = read(tmp_path)
    assert (cells(adata), said) == ({"p1_relapse": [3], "p1_tumour": [3]}, "")


def test_the_nodes_of_converted_10x_calls_are_no_cells(table, tmp_path):
    text, name = "cell chr start end cn; 0 1 1 900 1; 1 1 1 900 3; 2 1 1 900 2", "node_cnv_calls.converted.tsv"
    adata, said = table(text, name)
    assert adata.n_obs == 3
    assert "half of whose ids are tree nodes" in said
    written(tmp_path / "per_cell_summary_metrics.csv", "barcode,cell_id; AC-1,0; GT-1,1")
    adata, said = table(text, name)
    assert cells(adata) == {"0": [1], "1": [3]}
    assert "left out as tree nodes. Pass `format='table'`" in said
    assert table(text, name, format="table")[0].n_obs == 3


@pytest.mark.parametrize(
    ("values", "can_round"), [("1.9 2.1 3.2", True), ("0.9 1.1 1.4", False), ("80.5 91.2 120.7", False)]
)
def test_rounding_is_advised_only_for_copy_numbers(table, values, can_round):
    with pytest.raises(ValueError, match="not a whole copy number") as refusal:
        table(f"chr start end c1 c2 c3; 1 1 900 {values}")
    assert ("round=True" in str(refusal.value)) == can_round
    adata = cnb.datasets.simulate(20, 100)
    adata.X = np.resize(np.array(values.split(), dtype=float), adata.shape)
    with pytest.raises(ValueError, match="holds fractional values") as refusal:
        cnb.tl.cnsbm(adata)
    assert ("round=True" in str(refusal.value)) == can_round


def test_a_sample_of_hatchet_without_tumour_is_normal(table):
    head = "#CHR START END SAMPLE cn_normal u_normal cn_clone1 u_clone1"
    adata, said = table(f"{head}; chr1 0 500000 t 1|1 0.3 3|0 0.7; chr1 0 500000 blood 1|1 1.0 3|0 0.0")
    assert (cells(adata), cells(adata, "allele_b")) == ({"blood": [2], "t": [3]}, {"blood": [1], "t": [0]})
    assert "'blood' have no tumour cells" in said


@pytest.mark.parametrize(
    ("row", "doubt"),
    [("1 1 900 3 FALSE", ""), ("1 1 900 3 TRUE", "marked as subclonal"), ("X 1 900 3 FALSE", "man's X")],
)
def test_ichorcna_says_where_its_numbers_mean_something_else(table, row, doubt):
    adata, said = table(f"ID chrom start end copy.number subclone.status; t {row}")
    assert cells(adata) == {"t": [3]}
    assert doubt in said
    assert bool(said) == bool(doubt)


@pytest.mark.parametrize(("second", "between"), [(2, -1), (3, 2)])
def test_infercnv_has_a_neutral_region_only_where_it_skips_a_number(table, second, between):
    rows = f"g chr1-region_1 2 chr1 1 {MB}; g chr1-region_{second} 4 chr1 {2 * MB + 1} {3 * MB}"
    adata, _ = table(f"cell_group_name cnv_name state chr start end; {rows}", "HMMi6.dat", bin_size=MB)
    assert [at(adata, "1", n * MB)["g"] for n in (1, 2, 3)] == [1, between, 3]
