"""A match of RNA to clones in the stored format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.store import slots
from cnblocks._adata.store.slots import Slots
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


class MatchedCells(NamedTuple):
    labels: pd.Categorical
    probability: Array  # of the label
    probabilities: Array  # (cells, clones)


class MatchedGenes(NamedTuple):
    """Its *groups* are the clones, and then the ancestors at which cells were placed."""

    places: pd.DataFrame  # `chrom`, `start` and `end`
    copies: Array  # (groups, genes)
    expression: Array  # (groups, genes)
    statistics: Array  # (4, genes): the effect, its error, the p-value of a difference, and the share explained


def write_match(
    rna: AnnData,
    key: str,
    cells: MatchedCells,
    genes: MatchedGenes,
    residual: Any,
    params: Mapping[str, Any],
    content: Mapping[str, Any],
) -> None:
    """Replace the result `key`. `content` goes to its record."""
    names = Slots(key)
    slots.make_room(rna, key, "match_rna")
    chromosomes = genes.places["chrom"].cat
    slots.put_record(
        rna, key, "match_rna", params, chromosomes=chromosomes.categories.to_numpy(dtype=object), **content
    )
    rna.obs[key] = cells.labels
    rna.obs[names["probability"]] = cells.probability
    rna.obsm[names["probabilities"]] = cells.probabilities.astype(np.float32)

    places = np.column_stack([chromosomes.codes, genes.places[["start", "end"]].fillna(-1)])
    rna.var[names["dosage"]] = genes.statistics[0]
    rna.varm[names["place"]] = places.astype(np.int64)
    rna.varm[names["copies"]] = genes.copies.T.astype(np.float32)
    rna.varm[names["expression"]] = genes.expression.T.astype(np.float32)
    rna.varm[names["statistics"]] = genes.statistics[1:].T
    rna.layers[names["residual"]] = residual


class StoredMatch:
    """A result of `tl.match_rna`, with the names and the cells that it had when it was made."""

    def __init__(self, rna: AnnData, key: str):
        self.rna, self.slots = rna, Slots(key)
        self.record = slots.record(rna, key, "match_rna")
        if absent := [name for name in self.slots.of("match_rna")["varm"] if name not in rna.varm]:
            raise KeyError(f"`varm[{absent[0]!r}]` is gone. Run `cnblocks.tl.match_rna` again.")
        self.params = slots.params_of(self.record)
        self.groups = [str(name) for name in self.record["groups"]]
        self.n_rna_cells, self.n_dna_cells = (np.asarray(self.record[name]) for name in ("rna_sizes", "dna_sizes"))

    def by_group(self, suffix: str) -> pd.DataFrame:
        """The `copies` or the `expression`, with a row for each gene and a column for each group."""
        return pd.DataFrame(np.asarray(self.rna.varm[self.slots[suffix]], dtype=float), columns=self.groups)

    @property
    def places(self) -> pd.DataFrame:
        """`chrom`, `start` and `end` of each gene. They are missing for a gene that has no place."""
        code, start, end = np.asarray(self.rna.varm[self.slots["place"]]).T
        chrom = pd.Categorical.from_codes(code, [str(name) for name in self.record["chromosomes"]])
        positions = pd.DataFrame({"start": start, "end": end}, dtype="Int64").mask(pd.Series(code < 0), axis=0)
        return positions.assign(chrom=chrom)[["chrom", "start", "end"]]

    @property
    def statistics(self) -> pd.DataFrame:
        values = np.asarray(self.rna.varm[self.slots["statistics"]])
        return pd.DataFrame(values, columns=["error", "p_value", "explained"])

    @property
    def look_alikes(self) -> list[tuple[str, str]]:
        """The pairs of clones that the RNA cannot tell apart."""
        return [(self.groups[a], self.groups[b]) for a, b in np.asarray(self.record["look_alikes"]).reshape(-1, 2)]
