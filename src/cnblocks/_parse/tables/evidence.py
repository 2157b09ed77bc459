"""What the name and the values of a column say of it, where no format knows the column."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from cnblocks._model.arrays import Array
from cnblocks._parse.tables import fields


def _words(text: str) -> str:
    """A pattern that matches any of these words."""
    return "(?:" + "|".join(text.split()) + ")"


_SAMPLE = _words("samples? cells? barcode patient tumou?r aliquot case specimen donor subject individual library")
_NAMES_SAMPLES = re.compile(rf"(?:{_SAMPLE}|id|name|no|number|code|uuid|submitter|tcga)+")
_MEASURE = _words(
    "total tot minor min major maj cn cnv tcn lcn copy copies ploidy seg segs segment segments probes? markers? marks? "
    "snps? hets? bins? counts? reads depth cov coverage log log2 logr lrr ratio baf rdr mean median average avg sum sd "
    "score qual quality conf confidence pval pvalue q qvalue size len length width weight state call index idx "
    "allele purity ccf cf frac fraction val gc content mappability"
)
_QUALIFIER = _words("n num no nr number id of tumou?r normal germline somatic in raw modal integer value a b bp grand")
_DESCRIBES_ROWS = re.compile(rf"{_QUALIFIER}*{_MEASURE}(?:{_MEASURE}|{_QUALIFIER})*|.*(?:major|minor)(?:cn)?")
_ANNOTATES_ROWS = re.compile(
    _words("genes? symbols? band cytoband arm strand type svtype class event call status filter method genotype loh")
    + ".*|.*"
    + _words("type call state status method support")
)
_EVENT = _words(r"gain loss neut norm amp del dup loh cnloh hl het hom pass fail true false \d+-somy zero-inflation")
_CALL = re.compile(f"{_EVENT}.*", re.IGNORECASE)
FEW_ROWS = 5  # fewer values could rise one by one, or be high, by chance
_MORE_THAN_COPIES = 50  # only focal amplifications pass this
_LONGEST_KNOWN_NAME = 30  # characters; on longer names the pattern would take long to fail


def names_samples(name: str) -> bool:
    """Whether a name is one like `Tumor_Sample_Barcode`. This and the next two take it as `column_key` spells it."""
    return bool(_NAMES_SAMPLES.fullmatch(name) and re.search(_SAMPLE, name))


def describes_rows(name: str) -> bool:
    """Whether a name is made of words for measurements, like `tumour_minor` or `seg_no`, and so is no cell's."""
    return len(name) <= _LONGEST_KNOWN_NAME and bool(_DESCRIBES_ROWS.fullmatch(name))


def annotates_rows(name: str) -> bool:
    """Whether a name is that of a note on each row, such as its genes or its type of event."""
    return bool(_ANNOTATES_ROWS.fullmatch(name))


def are_calls(texts: Sequence[str]) -> bool:
    """Whether all are words for events, such as `gain` or `LOH`."""
    return all(_CALL.fullmatch(text) for text in texts)


def as_numbers(texts: Sequence[str]) -> Array:
    return fields.numbers(pa.array(texts, pa.string()))


def is_text(texts: Collection[str]) -> bool:
    """Whether there are values, and none is a number or a pair of numbers."""
    present = [text for text in set(texts) if text.lower() not in fields.MISSING_TEXTS]
    return bool(present) and not any(fields.NUMERIC.fullmatch(text) for text in present)


def are_whole(texts: Collection[str]) -> bool:
    """Whether none of the numbers among the values is a fraction."""
    values = as_numbers(list(texts))
    return not (values > np.floor(values)).any()


def are_measurements(texts: Collection[str]) -> bool:
    """Whether most values are fractions, and of another size than copy numbers, as shares, ratios and depths are."""
    values = as_numbers(list(texts))
    values = values[np.isfinite(values)]
    return 2 * int(np.count_nonzero(values % 1)) > len(values) and not fields.are_usual_copies(values)


def could_be_copies_of_an_allele(texts: Sequence[str]) -> bool:
    """Whether these are numbers, of which some reach one copy, as no allele frequency does."""
    return bool((as_numbers(texts) >= 1).any()) and not are_counts(texts)


def counts_rows(texts: Sequence[str], fewest: int = FEW_ROWS) -> bool:
    """Whether there are at least so many values, each one more than the last."""
    return len(set(texts)) == len(texts) >= fewest and bool((np.diff(as_numbers(texts)) == 1).all())


def are_counts(texts: Sequence[str]) -> bool:
    """Whether most values are too high for copy numbers."""
    high = (text.isdecimal() and int(text) > _MORE_THAN_COPIES for text in texts)
    return len(texts) >= FEW_ROWS and len(set(texts)) > len(texts) / 2 and 2 * sum(high) > len(texts)
