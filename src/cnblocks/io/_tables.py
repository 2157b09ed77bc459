"""Results as plain files."""

from __future__ import annotations

import re
from os import PathLike
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, coordinates, groups, has_coordinates
from cnblocks._adata.consensus import consensus_of
from cnblocks._adata.lookup import Grouping, find_groups, find_results, study_of
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.status import callers_marks
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.exports import as_from_its_own_file
from cnblocks._adata.study.patients import Study
from cnblocks._adata.study.tables import PATIENT_COLUMN
from cnblocks._adata.summaries import regions
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.files import local_path, staged
from cnblocks._common.remembering import reading_once
from cnblocks._parse.genes import Genes
from cnblocks.get import branches, replication
from cnblocks.get import clones as list_clones
from cnblocks.io._files import Files, joined_files, write_file

if TYPE_CHECKING:
    from anndata import AnnData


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
    if (study := study_of(adata)) is not None:
        fit, clones = find_results(adata, key)
        by_patient = study.each(_tables_of_patient, own_keys=study_keys(adata), capped=capped).results
        files |= tables_of_study(study, fit, clones) | joined_files(by_patient)
    elif slots.results(adata, "cnsbm") or slots.results(adata, "clones") or key is not None or not files:
        fit, clones = find_results(adata, key)
        files |= table_of_cells(adata, fit, clones) | tables_of_clones(adata, clones)
        files |= tables_of_regions(adata, fit, clones, capped=capped)
    paths = [local_path(folder) / name for name in files]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    with staged(paths) as temporary_paths:
        for path, content in zip(temporary_paths, files.values(), strict=True):
            write_file(path, content, plain_names=plain_names)


def _tables_of_patient(patient: AnnData, *, own_keys: list[str], capped: bool) -> Files:
    patient = as_from_its_own_file(patient, own_keys)
    clones = list(slots.results(patient, "clones"))
    with reading_once(patient):
        of_regions = tables_of_regions(patient, None, clones, capped=capped)
        return tables_of_clones(patient, clones) | of_regions | tables_of_trees(patient)


def tables_of_study(study: Study, fit: StoredFit | None, clones: list[str]) -> Files:
    """The tables that are not made for each patient: that of the cells, and that of the bins."""
    adata = study.adata
    ((name, cells),) = table_of_cells(adata, fit, clones).items()
    assert isinstance(cells, pd.DataFrame)
    cells.insert(0, PATIENT_COLUMN, study.patients)
    files: Files = {name: cells}
    return files | (_table_of_bins(fit) if fit is not None and has_coordinates(adata) else {})


def table_of_cells(adata: AnnData, fit: StoredFit | None, clones: list[str]) -> Files:
    """The table of the cells' clusters and clones."""
    names = [] if fit is None else fit.slots.of("cnsbm")["obs"]
    names += [name for each in clones for name in slots.owned_slots(adata, each, "clones")["obs"]]
    names += callers_marks(adata) if clones else []
    names = [name for name in names if name in adata.obs.columns]
    cells = pd.DataFrame({"cell": adata.obs_names, **{name: column(adata, "obs", name).array for name in names}})
    return {f"{clones[0] if fit is None else fit.slots.key}_cells.csv": cells}


def tables_of_clones(adata: AnnData, clones: list[str]) -> Files:
    """The lists of clones and subclones, and of their proliferation."""
    files: Files = {}
    for name in clones:
        files[f"{name}_summary.csv"] = list_clones(adata, key=name)
        stored = StoredClones(adata, name)
        if stored.has_model and stored.column("sub") is not None:
            files[f"{name}_sub_summary.csv"] = list_clones(adata, key=name, subclones=True)
        if stored.has_status and (stored.status == "replicating").any():
            files[f"{name}_replication.csv"] = replication(adata, key=name)
    return files


def tables_of_regions(adata: AnnData, fit: StoredFit | None, clones: list[str], *, capped: bool) -> Files:
    """The table of bins, the groups' segments and the clones' dendrograms."""
    bins, files = coordinates(adata), {} if fit is None else _table_of_bins(fit)
    for name in clones if fit is None else [fit.slots.key, *clones]:
        files[f"{name}.seg"] = _segments(find_groups(adata, name), bins, capped=capped)
    return files | {f"{name}.nwk": f"{current_clones(StoredClones(adata, name)).newick}\n" for name in clones}


def _table_of_bins(fit: StoredFit) -> Files:
    bins, name = coordinates(fit.adata), fit.slots["bins"]
    return {f"{name}.csv": bins.assign(**{name: groups(fit.adata, "var", name)[bins.index]})}


def tables_of_trees(adata: AnnData, genes: Genes | None = None) -> Files:
    """Each phylogeny and its events, but for those of a study's patients."""
    files: Files = {}
    keys = [key for key in slots.results(adata, "phylogeny") if key not in study_keys(adata)]
    for tree in (StoredPhylogeny(adata, key) for key in keys):
        name = tree.slots.key
        if tree.current_names is None:
            log.caution(f"The phylogeny {name!r} is left out, as its groups have changed. Run `tl.phylogeny` again.")
            continue
        files[f"{name}.nwk"] = f"{tree.named()['newick']}\n"
        if tree.groupby is not None:
            files[f"{name}_branches.csv"] = branches(adata, key=name, genes=genes)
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
