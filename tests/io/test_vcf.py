"""Copy numbers in a VCF, by versions 4.2 to 4.4 of the specification."""

import pytest
from reading import cells, read


@pytest.fixture
def vcf(tmp_path):
    """Read records of chromosome 1 on bins of one base. Spaces stand for tabs."""

    def vcf(samples, *records, version="4.2", name="calls.vcf", **options):
        columns = f"#CHROM POS ID REF ALT QUAL FILTER INFO {samples and 'FORMAT'} {samples}".strip()
        lines = [f"##fileformat=VCFv{version}", columns, *(f"chr1 {record}" for record in records)]
        (tmp_path / name).write_text("".join(line.replace(" ", "\t") + "\n" for line in lines))
        return read(tmp_path / name, bin_size=1, **options)

    return vcf


def test_dragens_vcf_is_exact_to_the_base_and_leaves_out_what_failed(vcf):
    adata, said = vcf(
        "t",
        "1 DRAGEN:REF N . 9 PASS END=2 GT:CN:MCN 0/0:2:1",
        "2 DRAGEN:GAIN N <DUP> 9 PASS SVTYPE=CNV;END=4 GT:CN:MCN 0/1:5:1",
        "4 DRAGEN:LOSS N <DEL> 1 cnvQual END=5 GT:CN:MCN 0/1:1:0",
        "5 DRAGEN:LOSS N <DEL> 9 PASS END=7 GT:CN:MCN 1/1:0:.",
        "9 a_breakend N N]2:5] 9 PASS SVTYPE=BND GT 0/1",
    )
    assert (cells(adata), cells(adata, "allele_b")) == ({"t": [2, 2, 5, 5, -1, 0, 0]}, {"t": [1, 1, 1, 1, -1, -1, -1]})
    assert "1 calls failed the caller's filters ('cnvQual')" in said
    assert "lists only changes" not in said


def test_vcfs_of_canvas_gatk_and_several_samples(vcf):
    adata, said = vcf("NORMAL TUMOR", "1 Canvas:REF N . 9 PASS END=2 RC:CN:MCC . 80:3:2", name="p7.cnv.vcf")
    assert (cells(adata), cells(adata, "allele_b"), said) == ({"p7": [3, 3]}, {"p7": [1, 1]}, "")
    adata, _ = vcf(
        "a b", "1 CNV_chr1_1_2 N <DEL>,<DUP> . . END=2 GT:CN 0:2 2:3", "3 CNV_chr1_3_4 N <DEL> . . END=4 GT:CN 1:1 ."
    )
    assert cells(adata) == {"a": [2, 2, 1, 1], "b": [3, 3, -1, -1]}


@pytest.mark.parametrize(
    ("version", "samples", "record", "expected"),
    [
        # The sample's own column wins over INFO, and its missing value stays missing.
        ("4.2", "a b c", "<CNV> . . END=2;CN=7 CN 3 1 .", {"a": 3, "b": 1}),
        # Up to 4.3, INFO has the total of the sample that carries the change.
        ("4.2", "", "<DUP> . . END=2;CN=5", {"calls": 5}),
        ("4.3", "a", "<DUP> . . END=2;CN=5 GT 0/1", {"a": 5}),
        ("4.3", "a b", "<DUP> . . END=2;CN=5 GT 0/1 0/0", {"a": 5, "b": 2}),
        # From 4.4 on it has the copies of each ALT allele, and the reference allele has one.
        ("4.4", "a b c", "<CNV>,<CNV> . . END=2;CN=3,0 GT 0/1 1|2 0/0", {"a": 4, "b": 3, "c": 2}),
        ("4.4", "a b", "<DEL> . . END=2;SVCLAIM=D GT 0/1 1/1", {"a": 1, "b": 0}),
        ("4.4", "a", "<DUP> . . END=2;CN=2 GT:CN 0/1:6", {"a": 6}),
        ("4.2", "a b", "<CN0>,<CN3> . . END=2 GT 0|1 2|2", {"a": 1, "b": 6}),
        # Without END, SVLEN gives the length, which was negative for a deletion before 4.4.
        ("4.4", "a", "<DUP> . . SVLEN=2 CN 3", {"a": 3}),
        ("4.2", "a", "<DEL> . . SVLEN=-2 CN 1", {"a": 1}),
        ("4.2", "a", "<CNV> . neutral END=2 CN 2", {"a": 2}),
        ("4.2", "a b", "<DUP> . PASS END=2 CN:FT 3:PASS 4:lowQ", {"a": 3}),
    ],
)
def test_a_record_gives_each_sample_its_own_total(vcf, version, samples, record, expected):
    adata, _ = vcf(samples, f"0 . N {record}", version=version)
    assert cells(adata) == {name: [total, total] for name, total in expected.items()}


def test_the_copies_of_two_alleles_are_kept(vcf):
    adata, _ = vcf("a", "0 . N <CNV>,<CNV> . . END=1;CN=1,3 GT 1/2", version="4.4")
    assert (cells(adata, "allele_a"), cells(adata, "allele_b")) == ({"a": [3]}, {"a": [1]})


@pytest.mark.parametrize(
    ("record", "finding"),
    [
        ("<DEL> . . END=3 GT 0/1", "1 gains or losses have no copy number"),
        ("<DUP> . . END=3;CN=3 GT ./1", "1 gains or losses have no copy number"),
        ("<DUP> . . SVTYPE=DUP CN 3", "1 gains or losses have neither an END"),
        ("<DUP> . neutral;lowQ END=3 CN 3", "1 calls failed"),
        ("<INV> . . END=3 CN 1", ""),
        ("<CNV:TR> . . END=3 CN 9", ""),
    ],
)
def test_what_gives_no_copy_number_of_a_region_is_missing(vcf, record, finding):
    adata, said = vcf("a", "1 . N . . . END=2 CN 2", f"2 . N {record}", "4 . N . . . END=4 CN 2", version="4.4")
    assert cells(adata) == {"a": [2, 2, -1, 2]}
    assert finding in said
    assert bool(said) == bool(finding)


@pytest.mark.parametrize("record", ["<DUP> . . END=9 CN 3", "<DEL>,<DUP> . . END=9;SVTYPE=LOH GT:CN 1/2:2"])
def test_a_list_of_changes_is_pointed_out(vcf, record):
    assert "lists only changes" in vcf("t", f"1 . N {record}")[1]


@pytest.mark.parametrize(
    ("samples", "record", "message"),
    [
        ("t", "5 . A G 9 PASS . GT 0/1", "no record of this VCF"),
        ("t", "5 . N <DUP> 9 lowQ END=9 CN 3", "1 calls failed"),
        ("a b", "5 . N <DUP> 9 PASS END=9;CN=4 GT 0/1 1/1", "no copy number for a sample"),
        ("t", "5 . N <DUP> 9 PASS END=9", "line 3: found 8 fields"),
        ("t", "5 . N <DUP> 9 PASS END=9 CN 2.5", "line 3.*round=True"),
        ("t t", "5 . N <DUP> 9 PASS END=9 CN 3 4", "the same name"),
    ],
)
def test_a_vcf_without_usable_calls_is_refused(vcf, samples, record, message):
    with pytest.raises(ValueError, match=message):
        vcf(samples, record)
