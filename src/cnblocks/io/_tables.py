"""Results as plain files."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, coordinates, groups
from cnblocks._adata.consensus import consensus_of
from cnblocks._adata.lookup import Grouping, find_groups, find_results
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.status import callers_marks
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._adata.summaries import regions
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.files import local_path, staged
from cnblocks._common.no_room import naming_lack_of_room
from cnblocks._parse.genes import Genes
from cnblocks._parse.newick import without_quotes
from cnblocks.get import branches, replication
from cnblocks.get import clones as list_clones

if TYPE_CHECKING:
    from anndata import AnnData

_FORMULA_STARTS = r"^(?=[=+\-@\t\r])"  # a spreadsheet would run a cell that begins so


def write_tables(
    adata: AnnData,
    folder: str | PathLike[str],
    *,
    key: str | None = None,
    capped: bool = True,
    plain_names: bool = False,
) -> None:
    """Export a fit, the clones and the phylogenies, for spreadsheets, IGV and tree viewers.

    A name that begins with `=`, `+`, `-` or `@` gets an apostrophe before it, so spreadsheets keep it as text.

    Parameters
    ----------
    adata
        Holds a fit or clones, and coordinates in `var`, or only a phylogeny.
    folder
        Created if it is missing. Files of the same names are replaced.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    capped
        As for :func:`cnblocks.get.profiles`. A warning says where the cap has lowered a segment.
    plain_names
        Write the names in Newick files without quotes, which ape, ggtree and ete3 would keep as part of a name.
        A character that Newick allows only within quotes, such as a space or a colon, becomes an underscore.

    Returns
    -------
    None. Writes:

    - `{key}_cells.csv` and `{key}_bins.csv`: the clusters, and the clones with the cells' status and any QC flags.
      Without a fit, the cells are in `{name}_cells.csv`, after the clones' name.
    - `{key}.seg`: each cluster's consensus as segments, with the copy number in the last column.
    - For each set of clones, `{name}.seg` likewise, its tree of similarity as `{name}.nwk`, and the tables of
      :func:`cnblocks.get.clones` as `{name}_summary.csv` and `{name}_sub_summary.csv`.
      If cells replicate, also :func:`cnblocks.get.replication` as `{name}_replication.csv`.
    - For each phylogeny, `{name}.nwk`, and for one of groups its events as `{name}_branches.csv`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.io.write_tables(adata, "tables")
    >>> sorted(path.name for path in Path("tables").iterdir())
    ['cnsbm.seg', 'cnsbm_bins.csv', 'cnsbm_cells.csv']
    """
    check_anndata(adata)
    files = tables_of_trees(adata)
    if slots.results(adata, "cnsbm") or slots.results(adata, "clones") or key is not None or not files:
        fit, clones = find_results(adata, key)
        files |= table_of_cells(adata, fit, clones) | tables_of_clones(adata, clones)
        files |= tables_of_regions(adata, fit, clones, capped=capped)
    if plain_names:
        files = with_plain_newick(files)
    folder = local_path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with staged([folder / name for name in files]) as paths:
        for path, text in zip(paths, files.values(), strict=True):
            write_text(path, text)


def with_plain_newick(files: dict[str, str]) -> dict[str, str]:
    """The texts of files by name, with no quotes in the trees among them."""
    return {name: without_quotes(text) if name.endswith(".nwk") else text for name, text in files.items()}


def write_text(path: Path, text: str) -> None:
    with naming_lack_of_room(path):
        path.write_text(text, encoding="utf-8", newline="")


def table_of_cells(adata: AnnData, fit: StoredFit | None, clones: list[str]) -> dict[str, str]:
    """The text of the table of the cells' clusters and clones, by its file's name."""
    names = [] if fit is None else fit.slots.of("cnsbm")["obs"]
    names += [name for each in clones for name in slots.owned_slots(adata, each, "clones")["obs"]]
    names += callers_marks(adata) if clones else []
    names = [name for name in names if name in adata.obs.columns]
    cells = pd.DataFrame({"cell": adata.obs_names, **{name: column(adata, "obs", name).array for name in names}})
    return {f"{clones[0] if fit is None else fit.slots.key}_cells.csv": as_text(cells)}


def tables_of_clones(adata: AnnData, clones: list[str]) -> dict[str, str]:
    """The texts, by file name, of the lists of clones and subclones, and of their proliferation."""
    files = {}
    for name in clones:
        files[f"{name}_summary.csv"] = as_text(list_clones(adata, key=name))
        stored = StoredClones(adata, name)
        if stored.has_model and stored.column("sub") is not None:
            files[f"{name}_sub_summary.csv"] = as_text(list_clones(adata, key=name, subclones=True))
        if stored.has_status and (stored.status == "replicating").any():
            files[f"{name}_replication.csv"] = as_text(replication(adata, key=name))
    return files


def tables_of_regions(adata: AnnData, fit: StoredFit | None, clones: list[str], *, capped: bool) -> dict[str, str]:
    """The texts, by file name, of the table of bins, the groups' segments and the clones' dendrograms."""
    bins, files = coordinates(adata), {}
    if fit is not None:
        of_bins = {fit.slots["bins"]: groups(adata, "var", fit.slots["bins"])[bins.index]}
        files[f"{fit.slots.key}_bins.csv"] = as_text(bins.assign(**of_bins))
    for name in clones if fit is None else [fit.slots.key, *clones]:
        files[f"{name}.seg"] = as_text(_segments(find_groups(adata, name), bins, capped=capped), "\t")
    return files | {f"{name}.nwk": f"{current_clones(StoredClones(adata, name)).newick}\n" for name in clones}


def tables_of_trees(adata: AnnData, genes: Genes | None = None) -> dict[str, str]:
    """The texts of each phylogeny and its events, by file name."""
    files = {}
    for tree in (StoredPhylogeny(adata, name) for name in slots.results(adata, "phylogeny")):
        name = tree.slots.key
        if tree.current_names is None:
            log.caution(f"The phylogeny {name!r} is left out, as its groups have changed. Run `tl.phylogeny` again.")
            continue
        files[f"{name}.nwk"] = f"{tree.named()['newick']}\n"
        if tree.groupby is not None:
            files[f"{name}_branches.csv"] = as_text(branches(adata, key=name, genes=genes))
    return files


def _segments(grouping: Grouping, bins: pd.DataFrame, *, capped: bool) -> pd.DataFrame:
    """Each group's consensus in the SEG format that IGV reads. A mixed region has no segment."""
    groupby, labels, consensus = grouping.name, grouping.labels, consensus_of(grouping, capped=capped)
    states, counts = consensus.state(), consensus.counts
    if len(lowered := regions(bins, counts.is_capped().max(axis=0), {}, {})):
        places = listing((f"{row.chrom}:{row.start}-{row.end}" for row in lowered.itertuples()), 3)
        log.caution(f"{groupby}.seg is capped at {counts.states[-1]} copies in {places}. Pass `capped=False` for more.")
    table = pd.concat(
        regions(bins, ~np.isnan(state), {"state": state}, {}).assign(ID=_as_seg_name(f"{groupby}_{label}"))
        for label, state in zip(labels.categories, states, strict=True)
    )
    names = {
        "ID": "ID",
        "chrom": "chrom",
        "start": "loc.start",
        "end": "loc.end",
        "n_bins": "num.mark",
        "state": "seg.mean",
    }
    return table.astype({"state": int})[list(names)].rename(columns=names)


def _as_seg_name(name: str) -> str:
    """The name with `%09` and the like for tabs, line breaks and quotes, as SEG has no way of quoting a field."""
    return re.sub(r'[\t\n\r"]', lambda match: quote(match[0]), name)


def as_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    """The table as delimited text, in which no cell or heading is a formula to a spreadsheet."""
    texts = [name for name in table.columns if table[name].dtype.kind not in "biuf"]
    safe = table.assign(**{name: _without_formulas(table[name]) for name in texts})
    safe.columns = safe.columns.str.replace(_FORMULA_STARTS, "'", regex=True)
    return str(safe.to_csv(sep=delimiter, index=False, lineterminator="\n"))


def _without_formulas(values: pd.Series) -> pd.Series:
    """The values as text that a spreadsheet does not run. Each distinct one is searched once."""
    codes, distinct = pd.factorize(values.astype("string"))
    safe = distinct.str.replace(_FORMULA_STARTS, "'", regex=True)
    return pd.Series(safe.array.take(codes, allow_fill=True), values.index)
