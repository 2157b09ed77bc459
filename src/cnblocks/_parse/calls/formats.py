"""The callers' formats, as data. Column names stand as `column_key` spells them, and the first one present is taken."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

_NO_LETTER = re.compile(r"[\W_]+")


def column_key(name: str) -> str:
    """`Start.bp`, `start_bp` and `Start BP` are one name."""
    return _NO_LETTER.sub("", name.lower())


def _names(text: str) -> tuple[str, ...]:
    return tuple(map(column_key, text.split()))


def _groups(text: str) -> tuple[tuple[str, ...], ...]:
    """Alternatives, each of one or more columns joined by `+`."""
    return tuple(_names(group.replace("+", " ")) for group in text.split())


ROLES = ("cell", "chr", "start", "end", "state", "allele_a", "allele_b", "minor")
ALIASES = {
    "cell": _names("cell_id cell cell_name barcode cell_barcode gdc_aliquot sample sample_id sample_name id"),
    "chr": _names("chr chrom chromosome seqnames seqname contig seq"),
    "start": _names("start start_pos chrom_start loc_start start_position start_bp start_position_bp seg_start"),
    "end": _names("end end_pos chrom_end loc_end end_position end_bp end_position_bp seg_end stop"),
}
START_ALONE = _names("chrompos pos position")
PER_ENTRY = ("copy", "reads", "baf", "rdr")
PER_BIN = ("gc", "map")
PER_CELL = ("sample_id", "sample", "library_id", "patient_id", "passage", "clone_id")
# How DLP+, mondrian and Cell Ranger DNA judge a cell.
MARKS = ("is_s_phase", "is_s_phase_prob", "quality", "is_contaminated", "is_noisy", "is_high_dimapd")
KEPT = {column_key(name): name for name in (*PER_ENTRY, *PER_BIN, *PER_CELL, *MARKS)}
# What a matrix may say of its bins beside the cells, and the names under which `var` keeps some of it.
PER_BIN_IN_A_MATRIX = {
    **dict.fromkeys(_names("gc gc_content gc_percent gc_pct gc_frac gc_fraction pct_gc percent_gc"), "gc"),
    **dict.fromkeys(_names("map mappability mapability map_score"), "map"),
}
NOT_CELLS_IN_A_MATRIX = (*PER_BIN_IN_A_MATRIX, "width", "strand", "length", "abspos")
ROW_LABELS = ("", "bin", "bins", "binid", "region", "gene", "name", "index", "x", *ALIASES["cell"])
TENX_CALLS, TENX_METRICS = "node_cnv_calls.bed", "per_cell_summary_metrics.csv"


@dataclass(frozen=True)
class Format:
    """The columns that tell a format and hold its values, and what those values mean."""

    name: str
    layout: Literal["long", "segments", "either", "wide"]
    marks: str = ""  # columns that tell the format, beside those of its values
    totals: str = ""  # columns with the total copy number
    alleles: str = ""  # pairs of columns, the major allele first
    minors: str = ""  # columns with the minor or the major allele, where the other one is the rest of the total
    pairs: str = ""  # columns of `a|b` or `a,b`
    rivals: str = ""  # a share, and the alleles and share of a second state that wins if it is commoner
    subclonal: str = ""  # a column that marks the calls of only some tumour cells
    regions: str = ""  # a column of names that number all regions, the unlisted ones too
    is_plain: bool = False  # many tools write these names, so the values must bear them out
    cell: str = ""  # the column of cells, if it has a name of its own
    zero_based: bool | None = None  # None: told from the positions
    evidence: Literal["log ratios", "pairs"] | None = None  # what the first rows must show too
    offset: int = 0  # added to a state code to give its copy number
    fractional: bool = False
    numbered_sex: bool = False  # X and Y are numbered after the autosomes
    from_rna: bool = False  # regions are bounded by genes, and so may overlap
    unlisted: int | None = None  # the copy number of regions without a row
    not_cells: str | None = None  # a pattern for tree nodes
    suffix: str | None = None  # a pattern for what the caller adds to a sample's name to name its file
    caution: str | None = None
    caution_for_x: str | None = None  # given if there are calls on X

    def columns(self, field: str) -> tuple[tuple[str, ...], ...]:
        return _groups(getattr(self, field))


_TOTALS = "integer_copy_number state copy_number total_cn cn_total total_copy_number cn tcn total_copies copies"
_OF_RANKED_ALLELE = "{0} {0}_cn cn_{0} {0}_copy_number {0}_copies {0}_allele_cn {0}_allele_copy_number n_{0}"
_MAJORS, _MINORS = (_OF_RANKED_ALLELE.format(rank).split() for rank in ("major", "minor"))
_RANKED_ALLELES = " ".join(f"{major}+{minor}" for major, minor in zip(_MAJORS, _MINORS, strict=True))
_ALLELES = f"{_RANKED_ALLELES} allele_a+allele_b haplotype_1+haplotype_2 hap1+hap2"
_ONE_ALLELE = " ".join([*_MINORS, "lcn", *_MAJORS])
TABLE = Format("table", "either", totals=_TOTALS, alleles=_ALLELES, minors=_ONE_ALLELE, is_plain=True)
_ICHORCNA = Format(
    "ichorcna",
    "either",
    subclonal="subclone.status",
    suffix=r"\.cna",
    caution_for_x="ichorCNA calls a man's X relative to his one copy, so his unchanged X may be read as 2 copies, and "
    "then look like a gain. Leave out the bins of X if these samples are from a man",
)
MEDICC2_ANCESTORS = r"internal_?\d+|Inner\d+"
MEDICC2_NODES = f"diploid|{MEDICC2_ANCESTORS}"
_ONLY_CHANGES = "a list of changes says nothing of the other regions, so those are missing"
# In the order in which they are tried. A name may have several entries, of which `format=` takes the first that fits.
RECOGNISED = (
    Format("10x", "segments", "id+event_confidence", totals="copy_number", zero_based=True),
    Format(
        "gdc",
        "segments",
        "gdc_aliquot",
        totals="copy_number",
        alleles="major_copy_number+minor_copy_number",
        zero_based=False,
    ),
    Format("ascat", "segments", alleles="nMajor+nMinor", zero_based=False),
    Format(
        "ascatngs",
        "segments",
        totals="tumour_total tumor_total tumour_tcn tumor_tcn total.copy.number.inTumour total.copy.number.inTumor",
        minors="tumour_minor tumor_minor tumour_bcn tumor_bcn minor.copy.number.inTumour minor.copy.number.inTumor",
        zero_based=False,
        numbered_sex=True,
        suffix=r"\.copynumber\.caveman|[._]ascat(_ngs)?\.summary",
    ),
    Format(
        "battenberg",
        "segments",
        alleles="nMaj1_A+nMin1_A",
        rivals="frac1_A+nMaj2_A+nMin2_A+frac2_A",
        zero_based=False,
        numbered_sex=True,
        suffix=r"[._](subclones|copynumber(_extended)?)",
    ),
    Format("sequenza", "segments", "CNt", totals="CNt", alleles="a+b", zero_based=False, suffix="_segments"),
    Format("facets", "segments", totals="tcn.em", minors="lcn.em", numbered_sex=True, suffix=r"[._]cncf"),
    Format("facets", "segments", "cnlr.median", totals="tcn", minors="lcn", numbered_sex=True, suffix=r"[._]cncf"),
    Format(
        "purple",
        "segments",
        "bafCount minorAlleleCopyNumber minorAllelePloidy",
        totals="copyNumber",
        minors="minorAlleleCopyNumber minorAllelePloidy",
        zero_based=False,
        fractional=True,
        suffix=r"\.purple\.cnv(\.somatic)?",
    ),
    Format(
        "absolute",
        "segments",
        totals="modal_cn modal_total_cn",
        alleles="modal.a2+modal.a1 Modal_HSCN_2+Modal_HSCN_1",
        zero_based=False,
        numbered_sex=True,
        suffix=r"\.segtab",
    ),
    Format("cnvkit", "segments", "gene+log2", totals="cn", alleles="cn1+cn2", zero_based=True),
    Format(
        "titan",
        "either",
        "TITAN_state TITAN_call",
        totals="Corrected_Copy_Number",
        alleles="Corrected_MajorCN+Corrected_MinorCN",
    ),
    Format("titan", "either", "TITAN_state TITAN_call", totals="Copy_Number", alleles="MajorCN+MinorCN"),
    replace(_ICHORCNA, totals="Corrected_Copy_Number", alleles="Corrected_MajorCN+Corrected_MinorCN"),
    replace(_ICHORCNA, marks="subclone.status", totals="copy.number"),
    Format("freec", "long", "MedianRatio", totals="CopyNumber", zero_based=False, suffix=r"(\.bam)?_ratio"),
    Format(
        "freec",
        "segments",
        "status+WilcoxonRankSumTestPvalue freec_status",
        totals="copy_number",
        zero_based=True,
        suffix=r"(\.bam)?_CNVs(\.p\.value)?",
        caution=_ONLY_CHANGES,
    ),
    Format("cn.mops", "segments", "sampleName+median+mean", totals="CN", zero_based=False, caution=_ONLY_CHANGES),
    Format(
        "infercnv",
        "segments",
        "cell_group_name",
        totals="state",
        cell="cell_group_name",
        regions="cnv_name",
        zero_based=False,
        offset=-1,
        unlisted=2,
        from_rna=True,
        caution="inferCNV's state codes 1 to 6 are read as 0 to 5 copies and unlisted regions as 2. "
        "They are relative to the reference cells, and 5 stands for any more. "
        "In its subcluster mode a row is a group of cells",
    ),
    Format(
        "scevan",
        "segments",
        "Pos+segm.mean",
        totals="CN",
        zero_based=False,
        from_rna=True,
        suffix=r"(_Clonal)?_CN",
        caution="SCEVAN infers 0 to 4 copies from expression, relative to the normal cells, and 4 stands for any more",
    ),
    Format("vcf", "segments", totals="vcf_cn", minors="vcf_minor", zero_based=False),
    Format("hatchet", "segments", "cn_normal+u_normal", pairs="cn_clone1", zero_based=True),
    Format(
        "purecn",
        "segments",
        "seg.mean M+arm",
        totals="C",
        minors="M",
        cell="Sampleid",
        zero_based=False,
        fractional=True,
        numbered_sex=True,
        suffix="_(loh|dnacopy)",
    ),
    Format("cnrein", "segments", "cell_barcode", alleles="Haplotype_1+Haplotype_2"),
    Format("sprinter", "either", "CELL", totals="CN_TOT"),
    Format("sprinter", "either", "CLONE", totals="CN_CLONE", cell="CLONE"),
    Format("aneufinder", "segments", totals="somy", zero_based=True),
    Format("medicc2", "either", alleles="cn_a+cn_b", zero_based=True, not_cells=MEDICC2_NODES),
    Format("medicc2", "either", "is_normal+is_clonal", totals=_TOTALS, zero_based=True, not_cells=MEDICC2_NODES),
    Format("chisel", "long", pairs="hap_cn cn_state", marks="cell", zero_based=True),
    Format(
        "chisel",
        "long",
        pairs="corrected_hap_cn",
        zero_based=True,
        caution="CORRECTED_HAP_CN is the consensus of each cell's CHISEL cluster, so clones found from it repeat those",
    ),
    Format("cnasim", "long", pairs="cn_states", zero_based=True, not_cells=r"ancestor\d+|founder|root"),
    Format("seacon", "long", pairs="hapCN"),
    Format("seacon", "long", "cell+chrom", pairs="CN", evidence="pairs"),
    Format(
        "signals",
        "either",
        "state_phase state_AS state_AS_phased cell_id+A+B cell_id+Maj+Min",
        totals="state",
        alleles="A+B Maj+Min",
        pairs="state_AS_phased state_AS",
    ),
    Format("hmmcopy_bioconductor", "segments", "median", totals="state", evidence="log ratios", offset=-1),
    Format("hmmcopy_bioconductor", "long", "copy+cor.map", totals="state", evidence="log ratios", offset=-1),
    # In older DLP+ tables `state` is the index of an HMM state.
    Format("hmmcopy_segments", "segments", "median", totals="integer_copy_number state", is_plain=True),
    replace(TABLE, name="hmmcopy", marks="cell_id", totals="integer_copy_number state"),
    TABLE,
)
_HMMCOPY = RECOGNISED[-2]
WIDE = Format("wide", "wide")
ORIENTED_FORMATS = ("bins_by_cells", "cells_by_bins")
FORMATS = (
    *RECOGNISED,
    *(replace(_HMMCOPY, name=name) for name in ("dlp", "mondrian")),
    replace(TABLE, name="long", layout="long"),
    replace(TABLE, name="segments", layout="segments"),
    *(replace(WIDE, name=name) for name in ("wide", "wide_alleles", "ginkgo", "sitka", *ORIENTED_FORMATS)),
)
FORMAT_NAMES = tuple(dict.fromkeys(each.name for each in FORMATS))

# Callers that write no header: a pattern for their rows, joined by spaces, and the names of the columns.
HEADERLESS = {
    r"\S+ \d+ \d+ \d+ (gain|loss|neutral|normal)( .*)?": "chr start end copy_number freec_status",
    r"\d+ \S+ \d+ \d+ [12] [01] \d+ \d+": "seg_no chr start end normal_total normal_minor tumour_total tumour_minor",
}
