"""Each caller's format, the grid, and tables of annotations."""

import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import integers, round_trip
from hypothesis import given
from hypothesis import strategies as st

import cnblocks as cnb
from cnblocks._adata import build

# Each holds the cell `a`, with 3 copies (2 + 1) on bases 1 to 1,000 of chromosome 1.
CALLERS = {
    "mondrian": "chr,start,end,reads,gc,copy,state,cell_id\n1,1,1000,55,0.4,2.9,3,a\n",
    "hmmcopy segments": "chr,start,end,state,median,integer_copy_number,cell_id\n1,1,1000,4,1.4,3.0,a\n",
    "signals": "cell_id,chr,start,end,state,state_AS,state_phase\na,1,1,1000,3,2|1,A-Gained\n",
    "ginkgo": "CHR\tSTART\tEND\ta\t\nchr1\t1\t1000\t3\t\n",
    "chisel": "#CHR\tSTART\tEND\tCELL\tCN_STATE\nchr1\t0\t1000\ta\t2|1\n",
    "chisel, later": "#CHR\tSTART\tEND\tCELL\tHAP_CN\tCORRECTED_HAP_CN\nchr1\t0\t1000\ta\t2|1\t1|1\n",
    "medicc2": "sample_id\tchrom\tstart\tend\tcn_a\tcn_b\n"
    + "".join(f"{name}\tchr1\t0\t1000\t2\t1\n" for name in ("diploid", "a", "internal_1")),
    "cnasim": "CELL\tchrom\tstart\tend\tCN states\na\tchr_1\t0\t1000\t2,1\n",
    "ascat": "sample\tchr\tstartpos\tendpos\tnMajor\tnMinor\na\t1\t1\t1000\t2\t1\n",
    "gdc": "GDC_Aliquot\tChromosome\tStart\tEnd\tCopy_Number\tMajor_Copy_Number\tMinor_Copy_Number\n"
    "a\tchr1\t1\t1000\t3\t2\t1\n",
}
WITHOUT_ALLELES = ("mondrian", "hmmcopy segments", "ginkgo")
SEGMENT_COLUMNS = ["sample", "chr", "start", "end", "state"]


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("caller", CALLERS)
def test_each_caller_is_recognised(caller, tmp_path):
    adata = cnb.io.read(written(tmp_path / "calls", CALLERS[caller]))
    assert (list(adata.obs_names), adata.X.tolist()) == (["a"], [[3]])
    assert adata.var[["start", "end"]].to_numpy().tolist() == [[1, 1000]]
    alleles = [adata.layers[name].item() for name in ("allele_a", "allele_b") if name in adata.layers]
    assert alleles == ([] if caller in WITHOUT_ALLELES else [2, 1])


def test_useful_columns_are_kept_where_they_belong(tmp_path):
    text = "cell_id,sample_id,chr,start,end,gc,copy,state\na,s1,1,1,100,0.4,1.9,2\nb,007,1,1,100,0.4,NA,-1\n"
    adata = round_trip(cnb.io.read(written(tmp_path / "reads.csv", text)), tmp_path, "h5ad")
    assert list(adata.obs["sample_id"]) == ["s1", "007"]
    assert list(adata.var["gc"]) == [0.4]
    np.testing.assert_allclose(adata.layers["copy"], [[1.9], [np.nan]])
    np.testing.assert_array_equal(adata.X, [[2], [np.nan]])


def test_10x_needs_its_metrics_to_drop_tree_nodes(tmp_path):
    header = "#cellranger-dna 1.1.0\n#reference genome: x\n#chrom\tstart\tend\tid\tcopy_number\tevent_confidence\n"
    rows = "1\t0\t40000\t0\t2\t9\n1\t0\t20000\t1\t3\t9\n1\t0\t40000\t2\t7\t9\n"
    path = written(tmp_path / "run_node_cnv_calls.bed", header + rows)
    with pytest.raises(ValueError, match=r"per_cell_summary_metrics\.csv"):
        cnb.io.read(path)
    written(tmp_path / "run_per_cell_summary_metrics.csv", "barcode,cell_id,total_num_reads\nAAAC-1,0,5\nGGGT-1,1,6\n")
    for source in (path, tmp_path):
        adata = cnb.io.read(source, bin_size=20_000)
        assert (list(adata.obs_names), integers(adata.X).tolist()) == (["AAAC-1", "GGGT-1"], [[2, 2], [3, -1]])


def test_aneufinder_tracks_are_cells(tmp_path):
    track = 'track name="CNV state for {}" description="CNV state" visibility=1 itemRgb=On\n'
    row = "chr1\t{}\t{}\t{}\t0\t.\t0\t0\t0,0,0\n"
    text = track.format("cell 1") + row.format(0, 1000, "2-somy") + row.format(1000, 2000, "zero-inflation")
    text += track.format("cell 2") + row.format(0, 2000, "10-somy")
    (tmp_path / "all_CNV.bed.gz").write_bytes(gzip.compress(text.encode()))
    adata = cnb.io.read(tmp_path / "all_CNV.bed.gz", bin_size=1000)
    assert (list(adata.obs_names), adata.X.tolist()) == (["cell 1", "cell 2"], [[2, 0], [10, 10]])


def test_a_folder_or_list_of_samples_is_named_by_file(tmp_path):
    paths = [
        written(tmp_path / name, f"chrom,start,end,total_cn\n{chromosome},1,1000,{state}\n")
        for name, chromosome, state in (("t10.segments.csv", "chr1", 4), ("more/t9.csv", "1", 1))
    ]
    written(tmp_path / ".DS_Store", "x")
    for source in (tmp_path, paths):
        adata = cnb.io.read(source)
        assert (list(adata.obs_names), adata.X.tolist()) == (["t9", "t10"], [[1], [4]])


def test_arguments_override_the_guess(tmp_path, scanpy_log):
    path = written(tmp_path / "calls.csv", "Zelle,Kontig,von,bis,state,Kopien\na,1,150,350,9,3\n")
    columns = {"cell": "Zelle", "chr": "Kontig", "start": "von", "end": "bis", "state": "Kopien"}
    adata = cnb.io.read(path, columns=columns, zero_based=True, format="long")
    assert (adata.X.tolist(), list(adata.var_names)) == ([[3]], ["1:151-350"])
    assert "format 'long', copy numbers from 'Kopien'" in scanpy_log.getvalue()


def test_alleles_do_not_wrap_when_added():
    frame = pd.DataFrame([["s", 1, 1, 9, 100, 100]], columns=["sample", "chr", "start", "end", "nMajor", "nMinor"])
    assert cnb.io.read(frame).X.item() == 200


def test_any_genome_comes_in_natural_order(tmp_path):
    names = ["chr2", "chr10", "chrX", "chrM", "scaffold_2", "scaffold_10"]
    frame = pd.DataFrame([["s", name, 1, 1000, 2] for name in sorted(names)], columns=SEGMENT_COLUMNS)
    sizes = written(tmp_path / "sizes", "".join(f"{name}\t1500\n" for name in [*names, "unused"]))
    adata = cnb.io.read(frame, bin_size=1000, genome=sizes)
    assert list(adata.var["chr"].cat.categories) == list(adata.var["chr"][::2]) == names
    assert list(adata.var["end"][:2]) == [1000, 1500]
    assert integers(adata.X).tolist() == [[2, -1] * 6]


@given(st.lists(st.integers(1, 60), min_size=2, max_size=14, unique=True), st.integers(1, 12), st.integers(0, 2**14))
def test_each_bin_takes_the_segment_with_most_bases(cuts, bin_size, dropped):
    cuts = sorted(cuts)
    rows = [["s", "1", cuts[i], cuts[i + 1] - 1, i] for i in range(len(cuts) - 1) if i == 0 or not dropped >> i & 1]
    bases = np.full(rows[-1][3], -1)
    for _, _, start, end, state in rows:
        bases[start - 1 : end] = state
    pieces = np.split(bases, range(bin_size, len(bases), bin_size))
    expected = [np.bincount(piece[piece >= 0]).argmax() if piece.max() >= 0 else -1 for piece in pieces]
    adata = cnb.io.read(pd.DataFrame(rows, columns=SEGMENT_COLUMNS), bin_size=bin_size, zero_based=False)
    assert integers(adata.X)[0].tolist() == expected


def test_a_large_matrix_stays_integer(monkeypatch):
    monkeypatch.setattr(build, "MAX_ENTRIES_WITH_NAN", 1)
    adata = cnb.io.read(pd.DataFrame([["s", "1", 11, 20, 2]], columns=SEGMENT_COLUMNS), bin_size=10)
    assert (adata.X.dtype, adata.X.tolist()) == (np.int8, [[-1, 2]])


MATRIX = pd.DataFrame({"001": [2], "NA": [3], "c": [4]}, index=["1_1_1000"])


def test_annotations_are_joined_and_misses_reported(tmp_path, scanpy_log):
    table = written(
        tmp_path / "notes.csv", "age;id;site;batch;ok\n41,5;NA;liver;01;TRUE\n7;001;NA;02;FALSE\n9;z;x;03;TRUE\n"
    )
    obs = round_trip(cnb.io.read(MATRIX, obs=table), tmp_path, "h5ad").obs
    assert obs.astype(object).where(obs.notna(), None).to_numpy().tolist() == [
        [7, None, "02", False],
        [41.5, "liver", "01", True],
        [None, None, None, None],
    ]
    assert "1 of 3 cells found no match" in scanpy_log.getvalue()


def test_a_table_of_text_alone_keeps_its_first_rows(tmp_path):
    matrix = MATRIX.set_axis(["a", "b", "c"], axis=1)
    table = written(tmp_path / "clones.csv", "cell_id,clone\na,A\nb,B\nc,A\n")
    for source in (table, pd.read_csv(table, index_col=0)):
        assert list(cnb.io.read(matrix, obs=source).obs["clone"]) == ["A", "B", "A"]


@pytest.mark.parametrize(
    ("text", "message"), [("id,x\nc,1\nc,2\n", "conflicting duplicates for 'c'"), ("id,x\nq,1\n", "no column holds")]
)
def test_wrong_annotations_are_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        cnb.io.read(MATRIX, obs=written(tmp_path / "notes.csv", text))


def test_exported_tables_hold_the_results_and_no_formulas(analysed, tmp_path):
    analysed.obs_names = ["=1+1", "+a", "-b", "@c", *analysed.obs_names[4:]]
    cnb.io.write_tables(analysed, tmp_path / "out")
    cells = pd.read_csv(tmp_path / "out/cnsbm_cells.csv", dtype={"clone": str})
    assert list(cells["cell"][:5]) == ["'=1+1", "'+a", "'-b", "'@c", "cell4"]
    assert list(cells["clone"]) == list(analysed.obs["clone"])
    np.testing.assert_allclose(cells["cnsbm_fit"], analysed.obs["cnsbm_fit"])
    assert (tmp_path / "out/clone.nwk").read_text().strip() == analysed.uns["clone"]["newick"]
    seg = tmp_path / "out/clone.seg"
    assert seg.read_text().startswith("ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\nclone_0\t1\t1\t")
    again = cnb.io.read(seg, columns={"state": "seg.mean"}, bin_size=int(analysed.var["end"].iloc[0]))
    np.testing.assert_array_equal(again.X, analysed.varm["clone_consensus"].T)
