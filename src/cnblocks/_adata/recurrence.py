"""Which patients have a gain, a loss or LOH of each region, for the table and the plot of recurrence."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, coordinates, groups
from cnblocks._adata.genome import build_of, check_build, named_regions, normal_genome_of
from cnblocks._adata.lineages import breakpoints_in_common
from cnblocks._adata.lookup import find_cells, find_groups, parents_of, study_of
from cnblocks._adata.private_events import finest_groups
from cnblocks._adata.pseudobulk import is_pseudobulk, joined_pseudobulks, patient_column, pseudobulk_of
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, get_matrix, layer_names, pick, row_slices
from cnblocks._adata.regrouping import current_clones, support_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import WELL_SUPPORTED
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_share, listing
from cnblocks._genome.assemblies import cytobands
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import extents_of, standard_names
from cnblocks._model.arrays import Array
from cnblocks._model.recurrence import baselines, events_in_bins, events_in_regions, shares_by_patient
from cnblocks._parse.genes import overlaps

if TYPE_CHECKING:
    from anndata import AnnData

_ROWS_TO_JUDGE = 200  # enough to tell cells from tumours
_LIKE_CELLS = 0.5  # of its breakpoints, the typical row shares with another; TCGA's tumours share at most 0.4


class Cohort(NamedTuple):
    """The profiles of the patients' tumours: their subclones or clones, or their bulk samples."""

    adata: AnnData  # whose rows they are
    rows: Array
    patients: pd.Categorical  # of each profile
    weight: Array  # of each profile: its cells, or 1 for a bulk sample
    events: Array  # (events, profiles, bins in genome order), as `events_in_bins` gives them
    has_clones: bool  # without clones, an event is neither truncal nor subclonal

    def by_bin(self, places: Array) -> Array:
        """The share (events, patients, places) of each patient's tumour with the event, at places in genome order."""
        return self._by_patient(self.events[..., places])

    def by_region(self, regions: pd.DataFrame, min_share: float) -> Array:
        """As `by_bin`, for regions with `chrom`, `start` and `end`. An event must cover over `min_share` of one."""
        from scipy.sparse import csr_array

        bins = coordinates(self.adata)
        pairs = overlaps(bins, regions)
        bases = csr_array((pairs["bases"].astype(float), (pairs["region"], pairs["gene"])), (len(bins), len(regions)))
        length = (regions["end"] - regions["start"] + 1).to_numpy()
        found = [
            events_in_regions(self.events[:, rows], bases, length, min_share) for rows in row_slices(self.events[0])
        ]
        return self._by_patient(np.concatenate(found, axis=1))

    def stretches(self) -> tuple[pd.DataFrame, Array]:
        """The longest regions within which no profile changes, and their shares as in `by_region`."""
        bins = coordinates(self.adata)
        has_change = (self.events[..., 1:] != self.events[..., :-1]).any(axis=(0, 1))
        begins = np.append(True, has_change | (np.diff(bins["chrom"].cat.codes) != 0))
        regions = bins.groupby(np.cumsum(begins)).agg({"chrom": "first", "start": "min", "end": "max"})
        regions = regions.astype({"chrom": object}).reset_index(drop=True)
        return regions.assign(region=named_regions(self.adata, regions)), self.by_bin(np.flatnonzero(begins))

    def groups_of_patients(self, by: str) -> pd.Categorical:
        """Each patient's value in a column of `obs`, after a check that it has only one."""
        if (labels := one_for_each_patient(self.adata, by, self.patients, self.rows)) is None:
            raise ValueError(
                f"Groups of patients are compared by a column with one value for each patient, and {by!r} is not one. "
                "Choose another `by`."
            )
        return labels

    def _by_patient(self, events: Array) -> Array:
        return shares_by_patient(events, self.weight, self.patients.codes, len(self.patients.categories))


def one_for_each_patient(adata: AnnData, name: str, patients: pd.Categorical, rows: Array) -> pd.Categorical | None:
    """Each patient's label in a column, or None unless it exists and has one for all of each patient's `rows`."""
    if name not in adata.obs.columns:
        return None
    labels = groups(adata, "obs", name)[rows]
    by_patient = pd.Series(labels.codes).groupby(patients, observed=False)
    if by_patient.nunique().max() > 1:
        return None
    return pd.Categorical.from_codes(by_patient.first(), labels.categories).remove_unused_categories()


def cohort_of(adata: AnnData, batch_key: str | None, layer: str | None, *, bulk: bool | None) -> Cohort:
    """The tumour clones of a study or of its pseudobulk, or else the rows as bulk samples."""
    coordinates(adata)  # raises if there are none
    if not bulk and (study := study_of(adata)) is not None:
        profiles = joined_pseudobulks(study.each(populations_of, key=study.key, layer=layer).results, study.batch_key)
        return _of_clones(profiles, batch_key or study.batch_key, None)
    if not bulk and is_pseudobulk(adata) and (patients := batch_key or patient_column(adata)) is not None:
        return _of_clones(adata, patients, layer)
    layer = find_cells(adata, None, layer).source.layer
    if not bulk and (bulk is False or slots.results(adata, "clones") or _are_cells(adata, layer)):
        raise ValueError(
            "Recurrence counts patients, and these rows seem to be cells. Find each patient's clones first, as in "
            "`tl.run(adata, batch_key='patient')`. If each row is a bulk sample, pass `bulk=True`."
        )
    if bulk is None:
        log.warning(f"each of the {adata.n_obs:,} rows is taken for a bulk sample; pass `bulk=True` if that is right")
    return _of_samples(adata, batch_key, layer)


def populations_of(patient: AnnData, *, key: str, layer: str | None = None) -> AnnData:
    """The pseudobulk of a patient's well supported subclones. Each other one counts with the largest of its clone.

    Clones alone would miss a subclonal loss of a short arm, such as 17p, which is too little to make a clone.
    """
    clones = find_groups(patient, key, layer=layer)
    assert clones.origin is not None
    subclones = finest_groups(clones)
    sizes = subclones.labels.value_counts().reset_index(drop=True)
    largest_sibling = sizes.groupby(parents_of(subclones, clones.labels)).transform("idxmax")
    is_supported = ~(support_of(subclones, current_clones(clones.origin)) < WELL_SUPPORTED)
    codes = np.append(np.where(is_supported, sizes.index, largest_sibling), -1)[subclones.labels.codes]
    labels = pd.Categorical.from_codes(np.where(clones.labels.codes < 0, -1, codes), subclones.labels.categories)
    populations = replace(subclones, labels=labels.remove_unused_categories())
    profiles = pseudobulk_of(populations)
    profiles.obs["is_normal"] = clones.is_normal[parents_of(populations, clones.labels)]
    return profiles


def _of_clones(clones: AnnData, batch_key: str, layer: str | None) -> Cohort:
    """The clones of a pseudobulk but the normal ones. A patient that has no other counts with those."""
    patients, is_normal = Study.by_column(clones, batch_key).patients, column(clones, "obs", "is_normal")
    has_only_normal = is_normal.groupby(patients, observed=True).transform("all").to_numpy()
    if has_only_normal.any():
        log.caution(
            f"The patients {listing(patients[has_only_normal].unique())} have only normal cells. They count as "
            "patients without an event, so leave them out if their tumours were not sampled."
        )
    rows, genome = np.flatnonzero(~is_normal | has_only_normal), normal_genome_of(clones)
    with_y, without_y = genome.copies(genome.sex_with_y), genome.copies(genome.sex_without_y)
    normal = np.where(clones.obs["has_y"].to_numpy()[rows, None], with_y, without_y)
    events = _events_of(clones, layer, rows, normal)
    return Cohort(clones, rows, patients[rows], clones.obs["n_cells"].to_numpy()[rows], events, has_clones=True)


def _of_samples(adata: AnnData, batch_key: str | None, layer: str | None) -> Cohort:
    """The rows as bulk samples, on the autosomes. One profile cannot tell a lost X or Y from the other sex."""
    if batch_key is None:
        codes, names = pd.factorize(adata.obs_names)  # rows of one name are of one patient
        patients = pd.Categorical.from_codes(codes, names)
    else:
        patients = Study.by_column(adata, batch_key).patients
    normal = np.broadcast_to(2 * normal_genome_of(adata).is_autosome, adata.shape)
    rows = np.arange(adata.n_obs)
    return Cohort(adata, rows, patients, np.ones(len(rows)), _events_of(adata, layer, rows, normal), has_clones=False)


def _events_of(adata: AnnData, layer: str | None, rows: Array, normal: Array) -> Array:
    """The `events_in_bins` of these rows in genome order. `normal` has their normal copies in the order of `var`."""
    bins, has_alleles = coordinates(adata), set(ALLELE_LAYERS) <= set(layer_names(adata))
    weight = (bins["end"] - bins["start"] + 1).to_numpy() * normal_genome_of(adata).is_autosome[bins.index]

    def of_chunk(chunk: slice) -> Array:
        totals, alleles = _calls(adata, layer, rows[chunk])[:, bins.index], None
        if has_alleles:
            first, second = (_calls(adata, name, rows[chunk])[:, bins.index] for name in ALLELE_LAYERS)
            alleles = first, second
        return events_in_bins(totals, alleles, normal[chunk][:, bins.index], baselines(totals, weight))

    return np.concatenate([of_chunk(chunk) for chunk in row_slices(normal)], axis=1)


def _calls(adata: AnnData, layer: str | None, rows: Array) -> Array:
    """The copy numbers of these rows, with NaN for gaps."""
    values = pick(get_matrix(adata, layer), rows, np.arange(adata.n_vars))
    if (values % 1 > 0).any() or (values < -1).any():
        raise ValueError("Recurrence needs whole copy numbers. Pass the `layer` that holds them.")
    return np.where(values < 0, np.nan, values)


def _are_cells(adata: AnnData, layer: str | None) -> bool:
    """Whether most rows share most of their breakpoints with another, as the cells of a tumour do."""
    rows = np.arange(0, adata.n_obs, 1 + adata.n_obs // _ROWS_TO_JUDGE)
    shared = pd.DataFrame(breakpoints_in_common(adata, _calls(adata, layer, rows)))
    with_nearest = shared.mask(np.eye(len(rows), dtype=bool)).max(axis=1).dropna()
    return not with_nearest.empty and bool(with_nearest.median() > _LIKE_CELLS)


def regions_and_shares(
    cohort: Cohort, unit: str | None, genes: pd.DataFrame | None, min_share: float
) -> tuple[pd.DataFrame, Array]:
    """The regions of a `unit`, and the share (events, patients, regions) of each tumour that has each event."""
    unit = unit or ("arm" if genes is None else "gene")
    check_choice("unit", unit, ("arm", "region", "gene"))
    check_share("min_share", min_share, strict=True)
    if (unit == "gene") != (genes is not None):
        raise ValueError("`unit='gene'` and `genes` go together. Pass an annotation as `genes`, and leave `unit` out.")
    if unit == "region":
        return cohort.stretches()
    regions = _arms(cohort.adata) if genes is None else genes.rename(columns={"gene": "region"})
    shares = cohort.by_region(regions, min_share)
    if genes is not None and len(uncalled := regions["region"][np.isnan(shares).all(axis=(0, 1))]):
        log.limitation(f"No patient can be judged at {listing(uncalled, 5)}, so recurrence is not given there.")
    return regions, shares


def _arms(adata: AnnData) -> pd.DataFrame:
    """The arms with their names as `region`, or without known bands the chromosomes. Acrocentric ones have no p."""
    bins, build = coordinates(adata), build_of(adata)
    bands = cytobands(build) if build is not None and check_build(adata, build) else {}
    if not bands:
        log.limitation(
            "Without the bands of a known genome build there are no arms, so recurrence is by whole chromosome. "
            "Name the build when you read the calls."
        )
    extents, rows = extents_of(bins), []
    for name, standard in standard_names(extents, build).items():
        if standard not in bands:
            rows.append((name, 1, extents[name], bare_name(name)))
            continue
        arms = bands[standard].groupby(bands[standard]["band"].str[0])
        for letter, own in arms:
            if not (own["stain"] == "stalk").any():
                rows.append((name, own["start"].min() + 1, own["end"].max(), standard + str(letter) * (len(arms) > 1)))
    return pd.DataFrame(rows, columns=["chrom", "start", "end", "region"])
