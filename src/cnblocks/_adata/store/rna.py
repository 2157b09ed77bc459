"""A match of RNA to clones in the stored format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.store import slots
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.store.upgrade import gene_statistics
from cnblocks._common import log
from cnblocks._model.arrays import Array
from cnblocks._model.expression.barcodes import OK, STATUSES

if TYPE_CHECKING:
    from anndata import AnnData


class MatchedCells(NamedTuple):
    labels: pd.Categorical  # with all the groups as its categories
    status: pd.Categorical
    probability: Array  # of the label
    probabilities: Array  # (cells, clones)


class MatchedGenes(NamedTuple):
    """Its *groups* are the clones, and then the ancestors at which cells were placed."""

    places: pd.DataFrame  # `chrom`, `start` and `end`
    copies: Array  # (groups, genes)
    expression: Array  # (groups, genes)
    statistics: Array  # (5, genes): the effect, its error, the p-value, the share explained, and the adjusted p-value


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
    of_barcodes_and_genes = {
        "status_sizes": cells.status.value_counts().to_numpy(),
        "chromosomes": chromosomes.categories.to_numpy(dtype=object),
    }
    slots.put_record(rna, key, "match_rna", params, **content, **of_barcodes_and_genes)
    rna.obs[key] = cells.labels.remove_unused_categories()
    rna.obs[names["probability"]] = cells.probability
    rna.obs[names["status"]] = cells.status
    rna.obsm[names["code"]] = cells.labels.codes.astype(np.int32)[:, None]
    rna.obsm[names["probabilities"]] = cells.probabilities.astype(np.float32)

    places = np.column_stack([chromosomes.codes, genes.places[["start", "end"]].fillna(-1)])
    rna.var[names["dosage"]] = genes.statistics[0]
    rna.varm[names["place"]] = places.astype(np.int64)
    rna.varm[names["copies"]] = genes.copies.T.astype(np.float32)
    rna.varm[names["expression"]] = genes.expression.T.astype(np.float32)
    rna.varm[names["statistics"]] = genes.statistics[1:].T
    rna.layers[names["residual"]] = residual


class StoredMatch:
    """A result of `tl.match_rna`, with the cells that it had when it was made. Its names follow those in `obs`."""

    def __init__(self, rna: AnnData, key: str):
        self.rna, self.slots = rna, Slots(key)
        self.record = slots.record(rna, key, "match_rna")
        if absent := [name for name in self.slots.of("match_rna")["varm"] if name not in rna.varm]:
            raise KeyError(f"`varm[{absent[0]!r}]` is gone. Run `cnblocks.tl.match_rna` again.")
        self.params = slots.params_of(self.record)
        self.groups = self._present_names([str(name) for name in self.record["groups"]])
        self.n_rna_cells, self.n_dna_cells = (np.asarray(self.record[name]) for name in ("rna_sizes", "dna_sizes"))

    def _present_names(self, stored: list[str]) -> list[str]:
        """The groups' names, after any renaming of the labels. If those were regrouped, the stored ones."""
        key, codes = self.slots.key, self.rna.obsm.get(self.slots["code"])
        if codes is None or self.slots["code"] in self.record["lacks"] or key not in self.rna.obs.columns:
            return stored
        cells = pd.DataFrame({"code": np.asarray(codes)[:, 0], "label": groups(self.rna, "obs", key)})
        pairs = cells[cells["code"] >= 0].dropna().drop_duplicates()
        renamed = dict(zip(pairs["code"], pairs["label"], strict=True))
        names = [renamed.get(code, name) for code, name in enumerate(stored)]
        if len(renamed) == len(pairs) and len(set(names)) == len(names):
            return names
        log.caution(
            f"The RNA's labels in `obs[{key!r}]` were merged or edited. The figures by clone are those of the labels "
            "that `tl.match_rna` gave. To change them, regroup the DNA and match the RNA again."
        )
        return stored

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
        values = gene_statistics(self.rna, self.slots.key)
        return pd.DataFrame(values, columns=["error", "p_value", "explained", "p_adjusted"])

    @property
    def clones_of_ancestors(self) -> dict[str, list[str]]:
        """The clones below each ancestor that cells were placed at."""
        members = np.asarray(self.record["members"])
        clones = np.array(self.groups[: members.shape[1]], dtype=object)
        return {name: list(clones[marks]) for name, marks in zip(self.groups, members, strict=True) if marks.sum() > 1}

    @property
    def n_left_out(self) -> dict[str, int]:
        """The number of barcodes of each status that was given no clone for it."""
        if self.record["status_sizes"] is None:
            return {}
        sizes = zip(STATUSES, map(int, self.record["status_sizes"]), strict=True)
        return {status: n for status, n in sizes if n > 0 and status != STATUSES[OK]}

    @property
    def look_alikes(self) -> list[tuple[str, str]]:
        """The pairs of clones that the RNA cannot tell apart."""
        return [(self.groups[a], self.groups[b]) for a, b in np.asarray(self.record["look_alikes"]).reshape(-1, 2)]
