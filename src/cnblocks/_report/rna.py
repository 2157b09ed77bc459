"""The section of a report on RNA that was matched to the clones."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.rna.answers import doubt_of_concordance
from cnblocks._adata.store.rna import StoredMatch
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted, percent
from cnblocks._model.expression.settings import CELLS_PER_FACTOR, LEAST_CONCORDANCE
from cnblocks._report.cells import SURE
from cnblocks._report.page import Block, Table, drawn

_MOST_PAIRS_NAMED = 5  # more would bury the sentence
_LEFT_OUT = {
    "empty": "as empty droplets or wells, for their few molecules or their ambient profile",
    "foreign": "for having most counts in genes outside the DNA's bins, as host cells and dying cells do",
}


def method(match: StoredMatch) -> str:
    """The sentences for a methods paragraph."""
    model = (
        "a mixture model of log-normalised counts, in which expression follows copy number, each cell has its own "
        "library complexity, and latent factors take up other variation"
    )
    n_cells, n_matched = int(match.record["n_cells"]), int(match.n_rna_cells.sum())
    text = f"{counted(n_cells, 'RNA cell')} were compared with the clones by {model}."
    if "sample_key" in match.params:
        text += f" Each RNA sample of at least {CELLS_PER_FACTOR} cells had its own baseline."
    text = " ".join([*_barcodes_left_out(match), text])
    if not match.record["shows_clones"]:
        return (
            f"{text} Their expression did not show the differences between the clones, and was not used to assign any."
        )
    return f"{text} They fitted the clones better than shifted copy-number profiles, and {n_matched:,} were labelled."


def expression(match: StoredMatch | None) -> Iterator[Block]:
    """Yield what the RNA shows, the clones' shares in both, and the plot by which to judge the match."""
    if match is None:
        return
    n_cells, n_matched = int(match.record["n_cells"]), int(match.n_rna_cells.sum())
    if left_out := " ".join(_barcodes_left_out(match)):
        yield left_out
    if not match.record["shows_clones"]:
        yield (
            f"The {counted(n_cells, 'RNA cell')} do not show the copy-number differences between these clones, so "
            "they were not matched. The RNA may be of another tumour, hold just one of the clones, or have too few "
            "counts in the genes where they differ."
        )
        return
    yield " ".join(_findings(match, n_cells, n_matched))
    cells = _labelled_cells(match)
    if len(cells):
        yield _how_sure(cells["probability"])
    yield _table_of_shares(match, cells)
    if n_matched:
        caption = (
            "Copy number and smoothed expression, each as a ratio to the mean RNA cell, so events that all cells share "
            "do not show. In a good match, the lower panel follows the upper one. Small groups are noisy."
        )
        height = 2.4 + 0.5 * np.count_nonzero(match.n_rna_cells)
        yield drawn(partial(pl.expression, match.rna, key=match.slots.key), caption, min(height, 12))


def _barcodes_left_out(match: StoredMatch) -> Iterator[str]:
    """Yield a sentence on each kind of barcode that was not taken for a cell."""
    for status, n in match.n_left_out.items():
        yield f"{counted(n, 'RNA barcode')} {'was' if n == 1 else 'were'} left out {_LEFT_OUT[status]}."


def _findings(match: StoredMatch, n_cells: int, n_matched: int) -> Iterator[str]:
    """Yield the sentences above the table."""
    yield f"Of {counted(n_cells, 'RNA cell')}, {n_matched:,} ({percent(n_matched / n_cells)}) got a label."
    if (concordance := float(match.record["concordance"])) < LEAST_CONCORDANCE:
        yield doubt_of_concordance(concordance)
    else:
        yield f"Copy number explains {percent(concordance)} of how these groups differ along the genome."
    if pairs := [f"{first} from {second}" for first, second in match.look_alikes]:
        n_more = len(pairs) - _MOST_PAIRS_NAMED
        named = pairs if n_more <= 0 else [*pairs[:_MOST_PAIRS_NAMED], counted(n_more, "more pair")]
        yield f"Too few expressed genes differ to tell {in_words(named)}."
    differing = get.dosage(match.rna, key=match.slots.key)["explained_by_dosage"].dropna()
    if len(differing):
        yield (
            f"The clones differ in the expression of {counted(len(differing), 'gene')}, "
            f"and dosage explains that for {differing.sum():,}."
        )


def _labelled_cells(match: StoredMatch) -> pd.DataFrame:
    """The `label` and its `probability` of each RNA cell that has both."""
    columns = {"label": match.slots.key, "probability": match.slots["probability"]}
    cells = match.rna.obs.reindex(columns=list(columns.values())).set_axis(list(columns), axis=1)
    return cells.dropna().astype({"label": str, "probability": float})


def _how_sure(probability: pd.Series) -> str:
    """The sentences on the probabilities of the labels."""
    n_unsure = int((probability < SURE).sum())
    return (
        f"The median probability of a label is {_rounded_down(probability.median())}, and that of "
        f"{counted(n_unsure, 'cell')} ({percent(n_unsure / len(probability))}) is under {SURE}. "
        f"By these probabilities, about {percent(1 - probability.mean())} of the labels are wrong. They assume that "
        "the model is right, so errors can be several times as common."
    )


def _rounded_down(probability: float) -> str:
    """A probability with two decimals, which never looks surer than it is."""
    return "" if np.isnan(probability) else f"{np.floor(100 * probability + 1e-9) / 100:.2f}"


def _table_of_shares(match: StoredMatch, cells: pd.DataFrame) -> Table:
    """A row for each clone, for each ancestor that has cells, and for normal cells that only the RNA has."""
    below = match.clones_of_ancestors
    names = [f"{name} ({' or '.join(below[name])})" if name in below else name for name in match.groups]
    numbers = {}
    for modality, n_cells in (("DNA", match.n_dna_cells), ("RNA", match.n_rna_cells)):
        numbers[f"{modality} cells"] = [f"{n:,}" for n in n_cells]
        numbers[f"{modality} share"] = [percent(n / max(n_cells.sum(), 1)) for n in n_cells]
    of_groups = [cells["probability"][cells["label"] == name] for name in match.groups]
    numbers["Median probability"] = [_rounded_down(own.median()) for own in of_groups]
    numbers[f"Under {SURE}"] = [percent((own < SURE).mean()) for own in of_groups]
    table = pd.DataFrame({"Clone": names, **numbers})[(match.n_dna_cells > 0) | (match.n_rna_cells > 0)]
    caption = "The clones' shares of the labelled cells. They can differ if DNA and RNA came from different tissue."
    caption += f" The last columns give the probability of the RNA cells' labels, and the share of them under {SURE}."
    return Table(table, caption, list(numbers))
