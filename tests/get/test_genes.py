import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata

import cnblocks as cnb
from cnblocks._parse.genes import read_genes

# EDGE is the last base of the first bin, NEXT the first of the second, and WIDE lies mostly in the third.
GENES = [("EDGE", "1", 1000, 1000), ("NEXT", "1", 1001, 1001), ("WIDE", "1", 1901, 2500), ("NA", "X", 5, 9)]
GENES += [("FAR", "7", 1, 9)]
FILES = {
    "a.gtf": ("#!genome-build GRCh37.p13\n", '{c}\tx\tgene\t{s}\t{e}\t.\t+\t.\tgene_id "id{g}.2"; gene_name "{g}";\n'),
    "ucsc.gtf": ("", "".join(f'chr{{c}}\tx\texon\t{p}\t{p}\t0\t-\t.\tgene_id "{{g}}";\n' for p in ("{s}", "{e}"))),
    "a.gff3": (
        "##gff-version 3\n1\tx\tregion\t1\t9999\t.\t+\t.\tID=1\n",
        "{c}\tx\tncRNA_gene\t{s}\t{e}\t.\t+\t.\tID=gene:{s};Name={g}\n",
    ),
    "a.bed": ("track name=genes\n", "chr{c}\t{z}\t{e}\t{g}\t0\t+\n" * 2),
    "bed.txt": ("#chrom\tchromStart\tchromEnd\tname\n", "chr{c}\t{z}\t{e}\t{g}\n"),
    "order.txt": ("", "{g}\t{c}\t{s}\t{e}\r\n"),
    "spaces": ("", "{g}  chr{c} {s} {e}\n"),
    "refFlat.txt": (
        "",
        "{g}\tNM_1\tchr{c}\t+\t{z}\t{e}\t0\t0\t1\t{z},\t{e},\n{g}\tNM_1\tchr{c}_x_alt\t+\t0\t5\t0\t0\t1\t0,\t5,\n",
    ),
    "refGene.txt": ("", "585\tNM_1\tchr{c}\t-\t{z}\t{e}\t0\t0\t1\t{z},\t{e},\t0\t{g}\tcmpl\tcmpl\t0,\n"),
    "genePred": ("", "{g}\tchr{c}\t-\t{z}\t{e}\t0\t0\t1\t{z},\t{e},\n"),
    "browser.txt": ("#bin\tname\tchrom\tstrand\ttxStart\ttxEnd\tname2\n", "585\tNM_1\tchr{c}\t+\t{z}\t{e}\t{g}\n"),
    "joined.txt": (
        "#filter: none\n#"
        + "\t".join(f"hg19.knownGene.{name}" for name in ("name", "chrom", "txStart", "txEnd"))
        + "\thg19.kgXref.geneSymbol\n",
        "uc1.2\tchr{c}\t{z}\t{e}\t{g}\n",
    ),
    "numbered_by_r.txt": ('"gene" "chrom" "start" "end"\n', '"{s}" "{g}" "{c}" {s} {e}\n'),
    "named_by_r.txt": ("chr\tstart\tstop\n", "{g}\t{c}\t{s}\t{e}\n"),
    "named_by_r.csv": ('"","seqnames","start","end"\n', '"{g}","{c}",{s},{e}\n'),
    "strand.bed": ("", "chr{c}\t{z}\t{e}\t-\t0\t{g}\n"),
    "twelve.bed": ("browser position chr1:1-9\n", "{c} {z} {e}\t{g} 0 + {z} {e} 255,0,0 1 1, 0,\n"),
    "twelve_spaces.bed": ("", "chr{c} {z} {e} {g} 0 + {z} {e} 255,0,0 2 1,1, 0,0,\n"),
    "twelve_spaces.txt": ("", "{c} {z} {e} {g} 0 + {z} {e} 0 3 1,1,1 0,0,0\n"),
    "cut_gtf.txt": ("", "chr{c}\tHAVANA\t{s}\t{e}\t{g}\n"),
    "cut_gtf_with_ids.txt": ("", "chr{c}\tgene\t{s}\t{e}\t+\tENSG0000{s}{e}\t{g}\tprotein_coding\n"),
    "titled.csv": ("Our genes;;;\n\ngene;chrom;start;end\n", "{g};{c};{s:,};{e:,}\n"),
    "mart.csv": ("\ufeffGene start (bp),Gene end (bp),Gene name,Chromosome/scaffold name\n", '{s},{e},"{g}",{c}\n'),
}


@pytest.fixture
def adata():
    adata = as_anndata(np.array([[1, 2, 40, 2, 2, 2, 1, 2, 2], [2] * 9, [2, 3, 3, 2, 2, 2, np.nan, 2, 2]]))
    adata.obs["clone"] = list("ABC")
    return adata


def written(folder, name):
    head, row = FILES[name]
    text = head + "".join(row.format(g=g, c=c, s=s, e=e, z=s - 1) for g, c, s, e in GENES)
    (folder / name).write_bytes(gzip.compress(text.encode()) if name == "a.gtf" else text.encode())
    return folder / name


@pytest.mark.parametrize("name", [*FILES, "frame", "index"])
def test_every_annotation_is_exact_to_the_base(adata, tmp_path, name):
    frame = pd.DataFrame(GENES, columns=["symbol", "chr", "start", "end"])
    genes = written(tmp_path, name) if name in FILES else frame if name == "frame" else frame.set_index("symbol")
    table = cnb.get.genes(adata, genes=genes).set_index(["group", "gene"])
    assert list(table.loc["A"].reset_index()[["gene", "start", "end"]].itertuples(False)) == [
        (g, s, e) for g, _, s, e in GENES
    ]
    assert table.loc["A", "state"].tolist() == [1, 2, 40, 1, pd.NA]
    assert table.loc["C", "state"].tolist() == [2, 3, 3, pd.NA, pd.NA]
    assert table.loc[("A", "WIDE"), ["lowest", "highest"]].tolist() == [2, 40]


def test_genes_join_differences_and_branches(adata, tmp_path):
    genes = written(tmp_path, "a.gtf")
    table = cnb.get.differences(adata, group="A", reference="B", genes=genes).sort_values(["chrom", "start"])
    assert table[["genes", "n_genes"]].to_numpy().tolist() == [["EDGE", 1], ["WIDE", 1], ["NA", 1]]
    cnb.tl.phylogeny(adata, sex="female")
    table = cnb.get.branches(adata, genes=genes, gene_names=["idEDGE", "NA"])
    assert set(table.query("change < 0")["genes"]) == {"EDGE", "NA"}
    assert not table.query("change > 0")["n_genes"].any()


def test_differences_pool_lists_of_groups_and_have_a_least_length(analysed):
    analysed.obs["pooled"] = analysed.obs["clone"].map({"0": "a", "1": "b", "2": "b", "3": "a"})
    expected = cnb.get.differences(analysed, groupby="pooled", group="b", reference="a").assign(group="1 + 2")
    for reference in ("rest", ["0", 3]):
        pd.testing.assert_frame_equal(cnb.get.differences(analysed, group=["1", "2"], reference=reference), expected)
    long = cnb.get.differences(analysed, group=["1", "2"], min_length=expected["length"].max())
    assert 0 < len(long) == (expected["length"] == expected["length"].max()).sum() < len(expected)
    for options in ({"group": ["1", "2"], "reference": ["2"]}, {"group": list("0123")}, {"reference": []}):
        with pytest.raises(ValueError, match=r"must be one of|all the groups"):
            cnb.get.differences(analysed, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("chr1\t0\t5\n", {}, "3 columns"),
        ("G\tcontig_a\t1\t5\n", {}, "names its chromosomes alike"),
        ("G\tNC_000001.11\t1\t5\n", {}, "is of hg38, and the bins are of hg19"),
        ("G\t1\t9\t5\n", {}, "not a valid interval"),
        ("gene,position\nG,x\n", {}, "no column for 'chrom', 'start', 'end'"),
        ("", {}, "not a table"),
        ("G\t1\t1\t5\n", {"gene_names": "MYC"}, "no gene 'MYC'. Use its names, such as 'G'"),
        ("##genome-build GRCh38\nG\t1\t1\t5\n", {}, "is of hg38, and the bins are of hg19"),
    ],
)
def test_a_wrong_annotation_is_refused(adata, tmp_path, text, options, message):
    (tmp_path / "genes").write_text(text)
    adata.uns["genome"] = "hg19"
    with pytest.raises(ValueError, match=message):
        cnb.get.genes(adata, genes=tmp_path / "genes", **options)


def test_plots_mark_genes_where_they_lie(adata, tmp_path):
    options = {
        "genes": written(tmp_path, "a.bed"),
        "gene_names": ["WIDE", "NA", "FAR"],
        "groupby": "clone",
        "show": False,
    }
    with pytest.warns(UserWarning, match="No bin overlaps 'FAR'"):
        drawn = [cnb.pl.heatmap(adata, **options), cnb.pl.profiles(adata, **options)["A"]]
    for ax in drawn:
        assert {text.get_text(): text.xy[0] for text in ax.texts} == pytest.approx({"WIDE": 2.2, "NA": 6.0}, abs=0.01)


def test_empty_rows_of_a_spreadsheet_are_passed_over(tmp_path):
    (tmp_path / "genes.csv").write_text(",,,\ngene,chrom,start,end\nA,1,5,9\n,,,\nB,2,3,4\n")
    found = read_genes(tmp_path / "genes.csv", None, ["1", "2"], None)
    assert found.to_numpy().tolist() == [["A", "1", 5, 9], ["B", "2", 3, 4]]


@pytest.mark.parametrize(
    ("accession", "build"), [("NC_000008.11", "hg38"), ("NC_000008.10", None), ("NC_006590.4", None)]
)
def test_ncbis_accessions_are_chromosomes_and_its_scaffolds_are_not(tmp_path, accession, build):
    rows = "{0}\tx\tregion\t1\t99\t.\t+\t.\tID=r;chromosome=8\n{0}\tx\tgene\t{1}\t9\t.\t+\t.\tID=gene-G;gene=G\n"
    (tmp_path / "genes.gff").write_text(rows.format(accession, 5) + rows.format("NT_187567.1", 2))
    assert read_genes(tmp_path / "genes.gff", None, ["chr8"], build).to_numpy().tolist() == [["G", "chr8", 5, 9]]


def test_a_bed_needs_no_names_and_its_features_no_length(tmp_path):
    (tmp_path / "regions.bed").write_text("chr1\t0\t5\nchr1\t9\t9\n")
    found = read_genes(tmp_path / "regions.bed", None, ["1"], None)
    assert (found["gene"][0], found[["start", "end"]].to_numpy().tolist()) == ("chr1:1-5", [[1, 5], [9, 9]])


@pytest.mark.parametrize("theirs", ["ENSG01", "ENSG01.7", "ENSG01.7_2"])
@pytest.mark.parametrize("asked", ["ENSG01", "ENSG01.12"])
def test_an_identifier_is_found_in_any_version(theirs, asked):
    genes = pd.DataFrame({"gene": [theirs, "AC1.1", "AC1.2"], "chrom": "1", "start": [1, 2, 3], "end": 9})
    assert list(read_genes(genes, [asked, "AC1.2"], ["1"], None)["gene"]) == [theirs, "AC1.2"]


GENE_ROW = '{}\tx\tgene\t{}\t999999999\t.\t+\t.\tgene_id "{}";\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "##description: human genome (GRCh38), mapped to GRCh37 with backmap\n" + GENE_ROW.format(1, 1, "G"),
            "of hg19",
        ),
        ("#!genome-build GRCm39\n" + GENE_ROW.format(1, 1, "G"), "is of mm39"),
        (GENE_ROW.format(1, 1, "ENSMUSG01"), "identifiers of mouse genes"),
        (GENE_ROW.format(1, 249_000_000, "G") + GENE_ROW.format(2, 243_000_000, "H"), "beyond the end"),
    ],
)
def test_an_annotation_of_another_build_is_refused(tmp_path, text, message):
    (tmp_path / "genes.gtf").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_genes(tmp_path / "genes.gtf", None, ["1", "2"], "hg38")


def test_the_name_of_a_file_and_the_places_of_the_bins_also_tell_the_build(tmp_path):
    (tmp_path / "order_hg19.txt").write_text("G\t1\t1\t5\n")
    with pytest.warns(UserWarning, match="By its name.*is of hg19"):
        read_genes(tmp_path / "order_hg19.txt", None, ["1"], "hg38")
    (tmp_path / "genes.gtf").write_text("#!genome-build GRCm39\n" + GENE_ROW.format(1, 1, "G"))
    adata = cnb.datasets.simulate(5, 100, n_clones=1)
    del adata.uns["genome"]
    with pytest.raises(ValueError, match="is of mm39, and the bins are not"):
        cnb.get.genes(adata, genes=tmp_path / "genes.gtf", groupby="true_clone")
