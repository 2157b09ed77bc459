"""The reader knows the role of every column and file, or has evidence for its guess, or stops and asks."""

import ast
import bz2
import re
import shlex

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import integers
from reading import at, read, written

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = pytest.mark.usefixtures("remembered")
# The file's name, its text, and a word of the warning. The sample `ash` has 5 copies at the start of chromosome 7.
WITH_ALLELES = {
    "ascatngs": (
        "ash.ascat_ngs.summary.txt",
        "seg_no Chromosome chromStart chromEnd total.copy.number.inNormal minor.copy.number.inNormal "
        "total.copy.number.inTumour minor.copy.number.inTumour; 1 7 11 900100 2 1 5 1",
        "",
    ),
    "ascatngs, no header": ("ash.copynumber.caveman.csv", "1,7,11,900100,2,1,5,1; 2,23,11,900100,1,0,1,0", ""),
    "battenberg": (
        "ash_subclones.txt",
        "chr startpos endpos ntot nMaj1_A nMin1_A frac1_A nMaj2_A nMin2_A frac2_A; 7 11 900100 5.1 4 1 1 NA NA NA",
        "",
    ),
    "battenberg, subclonal": (
        "ash_subclones.txt",
        "chr startpos endpos ntot nMaj1_A nMin1_A frac1_A nMaj2_A nMin2_A frac2_A; 7 11 900100 4.8 3 1 0.2 4 1 0.8",
        "",
    ),
    "sequenza": ("ash_segments.txt", "chromosome start.pos end.pos Bf CNt A B LPP; chr7 11 900100 0.2 5 4 1 -6", ""),
    "facets": ("x.txt", "ID chrom start end cnlr.median tcn lcn tcn.em lcn.em; ash 7 11 900100 1 6 2 5 1", ""),
    "facets, without EM": ("x.txt", "ID chrom start end cnlr.median tcn lcn; ash 7 11 900100 1 5 1", ""),
    "purple": (
        "ash.purple.cnv.somatic.tsv",
        "chromosome start end copyNumber minorAlleleCopyNumber majorAlleleCopyNumber; "
        "7 1 900100 4.8 1.4 3.4; 8 1 900100 -1.2 0 0",
        "rounded",
    ),
    "absolute": (
        "x.txt",
        "sample Chromosome Start.bp End.bp modal_total_cn modal.a1 modal.a2; ash 7 11 9001 5 1 4",
        "",
    ),
    "cnvkit": ("ash.call.cns", "chromosome start end gene log2 cn cn1 cn2 probes; chr7 0 900100 EGFR 1.3 5 4 1 9", ""),
    "seacon": ("x.tsv", "cell chrom start end CN; ash chr7 1 1000000 4,1; ash chr7 1000001 2000000 2,0", ""),
    "signals": ("x.csv", "chr,start,end,state,cell_id,A,B; 7,1,500000,5,ash,4,1", ""),
    "chisel, corrected": ("x.tsv", "#CHR START END CELL CORRECTED_HAP_CN; chr7 0 5000000 ash 4|1", "consensus"),
    "medicc2": ("x.tsv", "sample_id chrom start end cn_a cn_b; internal12 7 0 900 1 1; ash 7 0 900 4 1", ""),
    "retyped": ("x.csv", "Sample,Chr,Start-Pos,End.Pos,n_major,n_minor; ash,7,11,900100,4,1", ""),
}
WITH_TOTALS = {
    "absolute": ("ash.segtab.txt", "Chromosome Start.bp End.bp n_probes modal_cn expected_cn; 7 11 9001 8 5 4.9", ""),
    "ichorcna": ("x.seg.txt", "ID chrom start end copy.number Corrected_Copy_Number; ash 7 1 1000000 4 5", ""),
    "ichorcna, bins": (
        "x.cna.seg",
        "chr start end ash.copy.number ash.event ash.logR ash.Corrected_Copy_Number; 7 1 1000000 4 AMP 0.8 5",
        "",
    ),
    "freec": ("ash.bam_CNVs", "7 0 900000 5 gain; 8 50000 900000 1 loss", "list of changes"),
    "freec, one row": ("ash.bam_CNVs", "7 0 900000 5 gain", "list of changes"),
    "freec, bins": (
        "ash.bam_ratio.txt",
        "Chromosome Start Ratio MedianRatio CopyNumber; 7 1 2.4 2.5 5; 7 50001 1.1 1 2",
        "where the next begins",
    ),
    "cn.mops": ("x.txt", "seqnames start end sampleName median mean CN; chr7 1 900000 ash 1 1 CN5", "list of changes"),
    "hmmcopy": ("ash.segs.csv", "chr,start,end,state,median; 7,1,900000,6,1.3; 8,1,900000,3,0.02", ""),
    "hmmcopy, bins": ("ash.txt", "chr start end cor.map copy state; 7 1 1000 2.4 1.3 6; 7 1001 2000 1 0.01 3", ""),
    "dlp segments": ("ash.csv", "chr,start,end,state,median; 7,1,900000,5,5.1; 8,1,900000,3,2.9", ""),
    "infercnv": ("x.dat", "cell_group_name cnv_name state chr start end; ash r1 6 chr7 11 900100", "state codes"),
    "medicc2": (
        "x.tsv",
        "sample_id chrom start end cn is_normal is_clonal; diploid 7 0 90 2 T T; ash 7 0 90 5 F F",
        "",
    ),
    "unknown names": ("x.tsv", "Patient.ID chr start end CopyNumber tumor_fraction; ash 7 11 900100 5 0.4", ""),
    "other numbers": ("ash.tsv", "chr start end total_cn stars; 7 11 900100 5 3", ""),
    "small overlap": ("ash.tsv", "chr start end cn; 7 1 500300 5; 7 499800 2000000 2", ""),
    "one base": ("x.tsv", "id chr start end cn; ash 7 1 3000 5; ash 7 4000 4000 9", ""),
}


@pytest.mark.parametrize(
    ("case", "alleles"),
    [
        pytest.param(case, cases is WITH_ALLELES, id=name)
        for cases in (WITH_ALLELES, WITH_TOTALS)
        for name, case in cases.items()
    ],
)
def test_each_caller_gives_its_own_call(case, alleles, tmp_path):
    name, text, word = case
    adata, said = read(written(tmp_path / name, text))
    assert at(adata, "7", 20) == {"ash": 5}
    assert word in said if word else not said
    assert ("allele_a" in adata.layers) == alleles
    if alleles:
        assert [at(adata, "7", 20, layer)["ash"] for layer in ("allele_a", "allele_b")] == [4, 1]


def test_what_a_format_leaves_unsaid(tmp_path):
    def values(name, *place):
        return at(read(written(tmp_path / name[0], name[1]))[0], *place)["ash"]

    assert values(WITH_ALLELES["purple"], "8", 20) == 0
    assert values(WITH_ALLELES["ascatngs, no header"], "X", 20) == 1
    assert values(WITH_TOTALS["hmmcopy"], "8", 20) == 2
    assert values(WITH_TOTALS["small overlap"], "7", 600_000) == 2
    regions = "cell_group_name state chr start end; ash 2 1 1 500000; ash 4 1 1500001 2000000"
    assert read(written(tmp_path / "x.dat", regions))[0].X.tolist() == [[1, 2, 2, 3]]
    facets = read(written(tmp_path / "ash.txt", "chrom start end tcn.em lcn.em; 23 11 9001 3 NA"))[0]
    assert [at(facets, "X", 20, layer)["ash"] for layer in ("state", "allele_a", "allele_b")] == [3, -1, -1]


def test_bins_by_their_start_end_at_the_next_or_at_their_usual_size(tmp_path):
    adata, _ = read(written(tmp_path / "x.tsv", "chrom chrompos a b; 1 0 2 3; 1 1000 2 2; 1 2000 4 2; 1 9000 2 1"))
    assert list(adata.var_names) == ["1:1-1000", "1:1001-2000", "1:2001-3000", "1:9001-10000"]


def test_borders_that_touch_between_samples_do_not_make_a_file_zero_based(tmp_path):
    text = "sample chr start end cn; a 1 6 10 2; b 1 10 14 3; c 1 14 17 4"
    adata, _ = read(written(tmp_path / "x.tsv", text), bin_size=1)
    assert at(adata, "1", 10) == {"a": 2, "b": 3, "c": -1}


def bins_of(widths):
    ends = np.cumsum(widths)
    return pd.DataFrame({"chr": "1", "start": ends - widths + 1, "end": ends, "a": 2, "b": 2 + (ends == ends[0])})


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    ("megabases", "n_differing"),
    [([120, *[2, 3] * 200], 240), ([9, 1, 4, 2], 18), ([5, 5, 5, 1], 1), ([21, *[1.02, 1.1] * 60], 1)],
    ids=["one long segment", "uneven segments", "a short last bin", "variable bins"],
)
def test_shared_segments_weigh_by_length_and_bins_stay(layout, megabases, n_differing):
    table = bins_of(np.rint(np.array(megabases) * 1e6).astype(int))
    if layout == "long":
        table = table.melt(["chr", "start", "end"], var_name="sample", value_name="cn")
    adata, _ = read(table)
    assert (adata.X[0] != adata.X[1]).sum() == n_differing


def test_ginkgos_bins_stay_however_they_vary():
    table = bins_of(np.array([30_000_000, 1_000_000, 3_000_000]))
    assert read(table.set_axis(["CHR", "START", "END", "a", "b"], axis=1))[0].shape == (2, 3)


@pytest.mark.parametrize(
    ("values", "says"),
    [([0, 0, -1, 1], "-1, 0 and 1"), ([1, 1, 0, 2], "0, 1 and 2"), ([3, 3, 3, 3, 2], "1 to 6"), ([2, 2, 1, 0], "")],
)
def test_codes_are_not_taken_for_copy_numbers_in_silence(values, says):
    table = bins_of(np.full(5 * len(values), 1000)).assign(a=values * 5, b=values * 5)
    said = read(table)[1]
    assert says in said if says else not said


def test_columns_that_are_no_cells_are_named_and_left_out():
    table = bins_of(np.full(6, 1000)).assign(c=4, d=2, Total=10, Notes="seen")
    adata, said = read(table)
    assert list(adata.obs_names) == ["a", "b", "c", "d"]
    assert "'Total', 'Notes'" in said
    cells = ["normal", "tumour", "CN1", "cell 7", "T_copy"]
    assert list(read(table.iloc[:, :8].set_axis(["chr", "start", "end", *cells], axis=1))[0].obs_names) == cells


def test_chromosomes_by_other_names():
    def order(names, samples="s"):
        return list(read(pd.DataFrame({"id": samples, "chr": names, "start": 1, "end": 9, "cn": 2}))[0].var["chr"])

    assert order(["chrX", "chrM", "chrIX", "chrXI"]) == ["chrIX", "chrX", "chrXI", "chrM"]
    assert order(["23", "X", "2"], ["a", "b", "a"]) == ["2", "X"]
    assert order(["23", "X"]) == ["23", "X"]
    assert order(["23", "X", "29"], ["a", "b", "a"]) == ["23", "29", "X"]


def test_a_matrix_of_given_orientation_needs_no_coordinates(tmp_path):
    adata, _ = read(written(tmp_path / "x.tsv", "a b; 2 3; 4 1; 2 2"), format="bins_by_cells")
    assert (list(adata.obs_names), adata.X.tolist()) == (["a", "b"], [[2, 4, 2], [3, 1, 2]])
    adata, _ = read(written(tmp_path / "x.tsv", "who MYC TP53; b 5 1; a 2 3"), format="cells_by_bins")
    assert adata.to_df().to_dict("index") == {"b": {"MYC": 5, "TP53": 1}, "a": {"MYC": 2, "TP53": 3}}


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    for sample, chromosome in (("ash", 1), ("elm", 2)):
        written(tmp_path / "a" / sample / "calls/segments.txt", f"chr start end cn; {chromosome} 1 900 3")
        written(tmp_path / "b" / sample / "segments.txt", f"sample chr start end cn; T {chromosome} 1 900 3")
        written(tmp_path / "c" / f"chr{chromosome}/oak.txt", f"chr start end cn; {chromosome} 1 900 3")
    (tmp_path / "a/ash/plot.pdf").write_bytes(b"%PDF\0")
    written(tmp_path / "a/gdc_manifest_2024.txt", "id md5; x y")
    assert at(read(tmp_path / "a")[0], "1", 5) == {"ash": 3, "elm": -1}
    assert at(read(tmp_path / "b")[0], "1", 5) == {"ash_T": 3, "elm_T": -1}
    assert read(tmp_path / "c")[0].to_df().T.to_dict("list") == {"oak": [3, 3]}
    written(tmp_path / "c/old/run/fir.txt", "chr start end cn; 1 1 900 3")
    assert "fir.txt" in read(tmp_path / "c")[1]


def test_two_10x_runs_that_share_a_barcode(tmp_path):
    for run in ("one", "two"):
        calls = "#chrom start end id copy_number event_confidence; 1 0 900 0 2 9; 1 0 900 1 2 9"
        written(tmp_path / run / "outs/node_cnv_calls.bed", calls)
        written(tmp_path / run / "outs/node_unmerged_cnv_calls.bed", calls.replace(" 2 9", " 7 9"))
        written(tmp_path / run / "outs/per_cell_summary_metrics.csv", "barcode,cell_id; AC-1,0")
    assert at(read(tmp_path)[0], "1", 5) == {"one_AC-1": 2, "two_AC-1": 2}


def test_bzip2_at_any_level_and_a_named_aneufinder_track(tmp_path):
    text = b'track name="run 1, CNV state for ash" visibility=1\nchr7\t0\t1000\t5-somy\n'
    (tmp_path / "x.bed.bz2").write_bytes(bz2.compress(text, 1))
    assert at(read(tmp_path / "x.bed.bz2")[0], "7", 20) == {"ash": 5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr start end a b; 1 1 500 2 3; Total 501 900 2 3", "line 3.*row of totals"),
        ("row chr start end cn; 1 1 1 500 2; 2 2 1 500 2; Total 3 2 1000 4", "line 4.*row of totals"),
        ("cell 1_1_500 1_501_1000; a 2 3; Sum 2 3", "line 3.*row of totals"),
        ("cell_group_name state chr start end; a 1 1 1 500; a 3 2 1 500", "loss, neutral and gain"),
        ("chr start end a b; 1 1 500 0 -2", "codes for loss and gain"),
        ("ID chr start end cn;" + ";".join(f"cnv{i} {i} 1 500 3" for i in range(1, 7)), "differs in every row"),
        ("1_1_500 2 3; 1_501_1000 2 3", "no header"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        cnb.io.read(written(tmp_path / "x.tsv", text))


# A file that is refused, which of the remedies named to follow, and the column where it says `...`.
REMEDIES = {
    "fractions": ("chr start end cn; 7 1 900 4.6", 0, ""),
    "fractional matrix": ("chr start end ash; 7 1 900 5.2", 0, ""),
    "no header": ("7 1 900 5; 8 1 900 2", 0, ""),
    "unknown columns": ("row chr start end n_probes tumour_copies; 1 7 1 900 30 5", 0, "tumour_copies"),
    "unknown state": ("sample chr start end kopien; ash 7 1 900 5", 0, "kopien"),
    "unknown names": ("wer chr start end cn; ash 7 1 900 5; ash 8 1 900 2; elm 9 1 900 2", 0, ""),
    "two columns of names": ("patient tumour chr start end cn; ash a 7 1 900 5; ash b 8 1 900 2", 0, ""),
    "sample or matrix": ("chr start end cn other; 7 1 900 5 3", 0, ""),
    "samples overlap": ("pt chr start end cn; 101 7 1 900 5; 102 7 500 990 5", 0, "pt"),
    "starts at 0": ("sample chr startpos endpos nMajor nMinor; ash 7 0 900 4 1", 0, ""),
    "one base in BED": ("chromosome start end gene log2 cn; 7 1 900 - 1 5; 8 5 5 - 0 2", 0, ""),
    "no end": ("sample chr start bis cn; ash 7 1 900 5", 0, "bis"),
    "not HMMcopy's codes": ("chr start end state median; 7 1 900 5 1.3; 8 1 900 9 2.1", 0, ""),
    "10x alone": ("#chrom start end id copy_number event_confidence; 7 0 900 0 5 9", 0, ""),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_the_remedy_that_a_message_names_works(name, tmp_path, capsys):
    text, which, column = REMEDIES[name]
    path = written(tmp_path / "ash.tsv", text)
    with pytest.raises(ValueError, match="`") as refused:
        cnb.io.read(path)
    argument, value = re.findall(r"`(\w+)=(.*?)`", str(refused.value))[which]
    adata, _ = read(path, **{argument: ast.literal_eval(value.replace("...", repr(column)))})
    assert 5 in at(adata, "7", 20).values()

    command = ["fit", str(path), "-o", str(tmp_path / "out.h5ad"), "--refine", "off", "--n-cell-clusters", "1"]
    assert main(command) == 1
    said = capsys.readouterr().err
    assert all(quoted.startswith("--") for quoted in re.findall(r"`(.*?)`", said))
    assert main(command + shlex.split(re.findall(r"`(.*?)`", said)[which].replace("NAME", column))) == 0
    np.testing.assert_array_equal(ad.read_h5ad(tmp_path / "out.h5ad").X, adata.X)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_stored_matrix_can_be_rounded(tmp_path, lazy):
    ad.AnnData(np.array([[1.5, 2.4, np.nan]])).write_h5ad(tmp_path / "x.h5ad")
    assert integers(cnb.io.read(tmp_path / "x.h5ad", round=True, lazy=lazy).X).tolist() == [[2, 2, -1]]


def test_two_spellings_of_a_name_are_pointed_out(tmp_path):
    adata, said = read(written(tmp_path / "x.tsv", "id chr start end cn; ash 1 1 9 2; ASH \uff12 1 9 3"))
    assert "'ASH', 'ash' are read as different cells" in said
    assert list(adata.var["chr"]) == ["1", "2"]


def test_cells_may_stand_before_the_coordinates():
    table = bins_of(np.full(3, 1000))
    assert read(table[["b", "chr", "start", "end", "a"]])[0].X.tolist() == [[3, 2, 2], [2, 2, 2]]
