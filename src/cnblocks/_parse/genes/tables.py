"""Genes from a table: one with a header, BED, UCSC's gene predictions, or inferCNV's gene order."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from cnblocks._common.checks import listing
from cnblocks._genome.names import bare_name
from cnblocks._parse.sheets import Sheet, readings
from cnblocks._parse.tables.evidence import counts_rows

FORMATS = (
    "Give a GTF, GFF3 or BED file, a table from UCSC, inferCNV's gene order, "
    "or a table of `gene`, `chrom`, `start` and `end`."
)
_SYMBOLS = ("gene", "genename", "symbol", "genesymbol", "hgncsymbol", "mgisymbol", "externalgenename", "name2", "name")
_IDENTIFIERS = ("geneid", "id", "genestableid", "ensemblgeneid", "genestableidversion", "ensemblgeneidversion")
_HEADERS = {
    "gene": (*_SYMBOLS, *_IDENTIFIERS),
    "chrom": ("chrom", "chr", "chromosome", "seqname", "seqnames", "seqid", "chromosomename", "chromosomescaffoldname"),
    "start": ("start", "chromstart", "txstart", "startposition", "genestart", "genestartbp"),
    "end": ("end", "stop", "chromend", "txend", "endposition", "geneend", "geneendbp"),
}
_ZERO_BASED_STARTS = ("chromstart", "txstart")
_STRANDS = {"+", "-", "."}
_NUMBER = r"\d+(?:[.,' \xa0\u202f]\d{3})*(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_CHROMOSOME = r"chr\w+|\d\d?|[XYZW]|MT?"
_IDENTIFIER = r"[A-Z][A-Za-z]+_?\d{6,}(?:\.\w+)?"  # such as Ensembl's and RefSeq's
_NO_NAME = r"(?:ensembl|havana|_|tagene|mirbase|insdc|bestrefseq|refseq|gnomon)+|gene|transcript|exon|protein_coding|"
_MOST_TITLE_ROWS = 50  # the header is looked for among so many
_SYMBOL_AFTER_CHROMOSOME = 10  # columns, in UCSC's extended gene predictions such as refGene.txt


def read_table(path: Path, chromosomes: Collection[str]) -> pd.DataFrame:
    """`gene`, `chrom`, `start`, `end`, `zero_based` and any `id`. `chromosomes` are the bare names of the bins'."""
    is_named_bed = ".bed" in map(str.lower, path.suffixes)
    errors = []
    for sheet in readings(path):
        try:
            return _from_sheet(sheet, chromosomes, is_named_bed=is_named_bed)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def by_header(frame: pd.DataFrame, label: str) -> pd.DataFrame:
    """The columns that `read_table` gives, from a table that names its own."""
    place = _places(frame.columns)
    used = {role: next((name for name in names if name in place), None) for role, names in _HEADERS.items()}
    table = pd.DataFrame({role: frame.iloc[:, place[name]].to_numpy() for role, name in used.items() if name})
    row_names = frame.iloc[:, 0] if len(frame.columns) and frame.columns[0] == "" else frame.index.to_series()
    has_row_names = row_names.dtype.kind == "O" and not row_names.astype(str).str.fullmatch(r"\d*").all()
    if has_row_names:
        table["gene" if used["gene"] is None else "id"] = row_names.to_numpy()
    # Beside a symbol, UCSC's `name` is the transcript's.
    if identifier := next((name for name in (*_IDENTIFIERS, "name") if name in place), None):
        table["id"] = frame.iloc[:, place[identifier]].to_numpy()
    if absent := [role for role in _HEADERS if role not in table]:
        raise ValueError(f"{label} has no column for {listing(absent)}, only {listing(frame.columns)}. {FORMATS}")
    return table.assign(zero_based=used["start"] in _ZERO_BASED_STARTS)


def _places(names: Iterable[object]) -> dict[str, int]:
    """The place of each column by its name in letters and digits. UCSC's `hg38.refGene.chrom` is `chrom`."""
    places: dict[str, int] = {}
    for position, name in enumerate(names):
        own_name = re.sub(r"^#?[A-Za-z]+\d+\.\w+\.(?=\w)", "", str(name))
        places.setdefault(re.sub(r"[^a-z0-9]", "", own_name.lower()), position)
    return places


def _from_sheet(sheet: Sheet, chromosomes: Collection[str], *, is_named_bed: bool) -> pd.DataFrame:
    """The genes of a table, by its header if it has one, and else by the order of its columns."""
    rows = [row.fields for row in sheet.rows if not re.match(r"(track|browser)(\s|$)", row.fields[0])]
    header = next((i for i, fields in enumerate(rows[:_MOST_TITLE_ROWS]) if _is_header(fields)), None)
    names = None if header is None else rows[header]
    below = rows if header is None else rows[header + 1 :]
    below = [fields for fields in below if fields != names and not fields[0].startswith("#")]
    if not below:
        raise ValueError(f"{sheet.label} is not a table with rows of genes. {FORMATS}")
    body = pd.DataFrame(below, dtype=object)
    body = body.where(body.notna(), "")
    if names is None:
        return _without_header(body, sheet.label, chromosomes, is_named_bed=is_named_bed)
    if len(names) == body.shape[1] - 1 and (body.iloc[:, -1] != "").any():
        names = ["", *names]  # R writes no name above the row names
    body = body.reindex(columns=range(len(names)), fill_value="").set_axis(names, axis=1)
    if is_named_bed and not set(_HEADERS["gene"]) & set(_places(names)) and names[0]:
        return _from_bed(body.set_axis(range(len(names)), axis=1))
    table = by_header(body, sheet.label)
    return table.assign(zero_based=is_named_bed or table["zero_based"])


def _is_header(fields: list[str]) -> bool:
    places = _places(fields)
    return all(not places.keys().isdisjoint(_HEADERS[role]) for role in ("chrom", "start", "end"))


def _without_header(
    body: pd.DataFrame, label: str, chromosomes: Collection[str], *, is_named_bed: bool
) -> pd.DataFrame:
    """The layout is told by where the chromosome stands, and whether a strand follows it."""
    is_number = body.apply(lambda column: column.str.fullmatch(_NUMBER))
    has_place = (is_number.sum(axis=1) >= 2).to_numpy()
    n_titles = int(has_place.argmax()) if has_place.any() else 1
    last_title = list(body.iloc[n_titles - 1])
    if not has_place.any() or (n_titles and sum(map(bool, last_title)) > 2):
        # A header that is not understood. The error says what it lacks.
        return by_header(body[n_titles:].set_axis(last_title, axis=1), label)
    body = body[n_titles:]
    numeric = set(body.columns[is_number[has_place].mean() > 0.5])
    strands = {column for column in body.columns if body[column].isin(_STRANDS).all()}

    def start_after(column: int) -> int:
        return column + 2 if column > 0 and column + 1 in strands else column + 1

    def evidence(column: int) -> tuple[int, bool]:
        counts = body[column].value_counts()
        return sum(n for name, n in counts.items() if bare_name(name) in chromosomes), column not in numeric

    candidates = [column for column in range(3) if {start_after(column), start_after(column) + 1} <= numeric]
    # Cut at the commas of its lists of exons, a row that is separated by spaces begins with one long field.
    is_cut_wrongly = body[0].str.contains(r"\s\d+\s+\d+\s").mean() > 0.5
    if is_cut_wrongly or not candidates:
        raise ValueError(f"{label} has no header, and no chromosome followed by a start and an end. {FORMATS}")
    chrom = max(candidates, key=evidence)
    if chrom == 0 and body.shape[1] == 3 and not is_named_bed:
        raise ValueError(f"{label} has 3 columns and no names. If it is BED, end its name in .bed. {FORMATS}")
    if chrom == 0:
        return _from_bed(body)
    if _names_chromosomes(body[0]) and not evidence(chrom)[0] and not _names_chromosomes(body[chrom]):
        of_text = body.columns[1:].difference([*numeric, *strands])
        return _from_cut_gtf(body, start_after(chrom), others=of_text, label=label)
    if chrom + 1 in strands:
        return _from_gene_predictions(body, chrom, is_bin_first=0 in numeric)
    # inferCNV's gene order, perhaps after row numbers.
    columns = {"gene": chrom - 1, "id": 0, "chrom": chrom, "start": chrom + 1, "end": chrom + 2}
    return pd.DataFrame({role: body[column] for role, column in columns.items()}).assign(zero_based=False)


def _names_chromosomes(texts: pd.Series) -> bool:
    """Whether most values are named as chromosomes are, and do not just number the rows."""
    return texts.str.fullmatch(_CHROMOSOME, case=False).mean() > 0.5 and not counts_rows(list(texts), fewest=2)


def _from_cut_gtf(body: pd.DataFrame, start: int, *, others: pd.Index, label: str) -> pd.DataFrame:
    """Columns of a GTF in its order, so 1-based. Of the `others`, a symbol comes before an identifier."""
    texts = [body[column] for column in others if not body[column].str.fullmatch(_NO_NAME, case=False).all()]
    identifiers = [column for column in texts if column.str.fullmatch(_IDENTIFIER).mean() > 0.5]
    symbols = [column for column in texts if all(column is not each for each in identifiers)]
    if not texts or any(column.str.contains(";").any() for column in texts):
        raise ValueError(f"{label} has no header, and no column with just the name of each gene. {FORMATS}")
    # A source or a type of gene repeats more often than a name, and the source comes first.
    gene = max(symbols or identifiers, key=lambda column: (column.nunique(), column.name > start))
    if identifiers and gene.nunique() < identifiers[0].nunique() / 2:
        gene = identifiers[0]
    columns = {"gene": gene, "id": (identifiers or [gene])[0], "chrom": body[0], "start": body[start]}
    return pd.DataFrame(columns).assign(end=body[start + 1], zero_based=False)


def _from_bed(body: pd.DataFrame) -> pd.DataFrame:
    """The name is in the fourth column, or after a strand there in the next one of text, or else it is the place."""
    table = pd.DataFrame({"chrom": body[0], "start": body[1], "end": body[2], "zero_based": True})
    for column in body.columns[3:]:
        is_no_name = body[column].isin({"", *_STRANDS})
        if column > 3:
            is_no_name |= body[column].str.fullmatch(r"[-+\d.,]+")  # scores, colours and blocks
        if not is_no_name.all():
            return table.assign(gene=body[column])
    first_base = pd.to_numeric(body[1], errors="coerce").add(1).map("{:.0f}".format)
    return table.assign(gene=body[0] + ":" + first_base + "-" + body[2])


def _from_gene_predictions(body: pd.DataFrame, chrom: int, *, is_bin_first: bool) -> pd.DataFrame:
    """refFlat has the symbol before the transcript, refGene has it near the end, and plain genePred has none."""
    symbol = 0 if chrom == 2 and not is_bin_first else chrom + _SYMBOL_AFTER_CHROMOSOME
    # knownGene has another identifier there, and no states of the coding sequence after it.
    has_symbol = symbol == 0 or symbol + 1 in body
    columns = {
        "gene": symbol if has_symbol else chrom - 1,
        "id": chrom - 1,
        "chrom": chrom,
        "start": chrom + 2,
        "end": chrom + 3,
    }
    return pd.DataFrame({role: body[column] for role, column in columns.items()}).assign(zero_based=True)
