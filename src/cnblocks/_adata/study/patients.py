"""The patients of a study, each of which is worked on by itself."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, mask
from cnblocks._adata.store import slots
from cnblocks._adata.store.study import (
    Part,
    left_out_of,
    patients_of,
    study_keys,
    write_shared_fit,
    write_study,
)
from cnblocks._adata.study.alone import patient_alone, replacing_result, without_calls
from cnblocks._adata.study.attempts import Outcome, attempt, tell
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._common.side_by_side import side_by_side
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

T = TypeVar("T")


class Done(NamedTuple, Generic[T]):
    """What came of a task for all patients, by their names and in their order."""

    results: dict[str, T]
    reasons: dict[str, str]  # of those that have no result


@dataclass(frozen=True)
class Study:
    """An AnnData whose cells are of several patients, each of whom is a tumour of its own."""

    adata: AnnData
    batch_key: str
    patients: pd.Categorical  # of each cell
    left_out: Mapping[str, str] = field(default_factory=dict)  # the reason why each of these is not worked on
    key: str = ""  # of the stored result whose patients they are, if any

    @classmethod
    def by_column(cls, adata: AnnData, batch_key: str, wanted: Array | None = None) -> Study:
        """The patients that a column of `obs` names, after a check that every wanted cell has one."""
        if batch_key not in adata.obs.columns:
            raise KeyError(
                Message(
                    f"`obs` has no column {batch_key!r} for the patients. Its columns: {listing(adata.obs.columns)}. ",
                    "Name one as ",
                    Argument("batch_key"),
                    ".",
                )
            )
        patients = groups(adata, "obs", batch_key).as_unordered()
        patients = patients.remove_categories([name for name in patients.categories if not name.strip()])
        lacks_patient = (patients.codes < 0) & (True if wanted is None else wanted)
        if lacks_patient.any():
            raise ValueError(
                f"{lacks_patient.sum():,} of the {adata.n_obs:,} cells have no patient in {batch_key!r}, such as "
                f"{listing(adata.obs_names[lacks_patient][:3])}. Give each its patient, or remove those cells."
            )
        return cls(adata, batch_key, patients)

    @classmethod
    def stored(cls, adata: AnnData, key: str) -> Study:
        """The patients of the result `key` that have cells here."""
        params = slots.params_of(slots.record(adata, key, adata.uns[key]["kind"]))
        patients = patients_of(adata, key).remove_unused_categories()
        left_out = {name: reason for name, reason in left_out_of(adata, key).items() if name in patients.categories}
        return cls(adata, params["batch_key"], patients, left_out, key)

    @cached_property
    def rows(self) -> dict[str, Array]:
        """Each patient's places in `obs`."""
        found = pd.Series(self.patients.codes).groupby(self.patients.codes).indices
        return {name: found[code] for code, name in enumerate(self.patients.categories)}

    @property
    def names(self) -> list[str]:
        """The patients that are worked on."""
        return [name for name in self.rows if name not in self.left_out]

    def of_groups(self, labels: pd.Categorical) -> Array:
        """The code of the patient that has each group's cells, or -1 for a group that has cells of several."""
        codes = pd.Series(self.patients.codes).groupby(labels, observed=False)
        return codes.first().where(codes.nunique() == 1, -1).to_numpy(dtype=np.intp)

    def only(self, names: Collection[str]) -> Study:
        """The study with the other patients' cells as those of nobody."""
        kept = [name for name in self.rows if name in names]
        left_out = {name: reason for name, reason in self.left_out.items() if name in names}
        return replace(self, patients=self.patients.set_categories(kept), left_out=left_out)

    def patient(self, name: str) -> AnnData:
        """A new AnnData of the patient's cells, with its own results. Its matrices may be shared with the study's."""
        return patient_alone(self.adata, name, self.rows[name], self._keys)

    @cached_property
    def _keys(self) -> list[str]:
        return study_keys(self.adata)

    def each(self, work: Callable[..., T], *, aside: bool = False, **options: Any) -> Done[T]:
        """The results of `work(patient, **options)`, for which see `as_they_come`."""
        reasons: dict[str, str] = {}
        results = dict(self.as_they_come(work, reasons, aside=aside, **options))
        return Done({name: results[name] for name in self.rows if name in results}, reasons)

    def as_they_come(
        self, work: Callable[..., T], reasons: dict[str, str], *, aside: bool = False, **options: Any
    ) -> Iterator[tuple[str, T]]:
        """Yield each patient's name and result. With `aside` they are worked on side by side.

        A `mask_obs` among the options is cut down to the patient's cells, and an option that is a `Study` to the same
        patient. Messages come at the end, with the patients' names. A patient whose work fails is named too, and is put
        in `reasons`. If all fail, the first error is raised.
        """
        wanted = mask(self.adata, "obs", options.get("mask_obs"))
        names = [name for name in self.names if wanted[self.rows[name]].any()]
        if not names:
            raise ValueError(" ".join(["No patient is left to work on.", *self.why_left_out()]))

        wording = log.wording.get()  # other threads make the tasks

        def task_of(name: str) -> Callable[[], Outcome[T]]:
            own = {key: _of_patient(value, name) for key, value in options.items()}
            if options.get("mask_obs") is not None:
                own["mask_obs"] = wanted[self.rows[name]]
            return partial(attempt, work, self.patient(name), own, wording, aside=aside)

        # The largest come first, so that no core is left alone with one at the end.
        by_size = sorted(names, key=lambda name: -len(self.rows[name]))
        coming = side_by_side(by_size, task_of) if aside else ((name, task_of(name)()) for name in names)
        outcomes: dict[str, Outcome[T]] = {}
        with log.progress("patients", total=len(names), unit=" patients") as bar:
            for name, outcome in coming:
                outcomes[name] = outcome._replace(result=None)
                bar.update()
                if aside:
                    log.step(f"    {len(outcomes):,} of {len(names):,} patients: {name}")
                if outcome.error is None:
                    yield name, outcome.result  # type: ignore[misc]
        reasons |= tell({name: outcomes[name] for name in names})

    def add(self, tool: Callable[..., Any], key: str, kind: slots.Kind, /, **options: Any) -> None:
        """Run a tool on each patient, side by side, and store what it writes as the study's result `key`."""
        self.store(key, kind, self.each(partial(_result_of, tool, key, kind), aside=True, **options))

    def store(self, key: str, kind: slots.Kind, done: Done[AnnData]) -> None:
        """Replace the study's result `key` by those that these AnnDatas of its patients hold."""
        with slots.transaction(self.adata):
            slots.make_room(self.adata, key, kind)
            if kind == "cnsbm":
                write_shared_fit(self.adata, key, [Part(self.rows[name], own) for name, own in done.results.items()])
            else:
                self.overwrite(key, done)

    def overwrite(self, key: str, done: Done[AnnData]) -> None:
        """As `store`, but what depends on the result stays."""
        parts = {name: Part(self.rows[name], own) for name, own in done.results.items() if key in own.uns}
        reasons = dict.fromkeys(self.rows, f"It has no result {key!r}.") | dict(self.left_out) | done.reasons
        left_out = {name: reason for name, reason in reasons.items() if name not in parts}
        write_study(self.adata, key, self.batch_key, self.patients, parts, left_out)

    def why_left_out(self) -> list[str]:
        """A sentence on each patient that is left out."""
        return [f"Patient {name!r} is left out. {reason}" for name, reason in self.left_out.items()]

    def of_other_cells(self, other: AnnData, what: str) -> Study | None:
        """The same patients among other cells, which `what` names. None if those are all of the only patient."""
        if self.batch_key not in other.obs.columns:
            if len(self.rows) == 1:
                return None
            raise KeyError(
                f"Each cell is compared with its own patient's clones, and {what} have no column {self.batch_key!r} "
                "in `obs`. Add it, or use only one patient of the study."
            )
        study = Study.by_column(other, self.batch_key)
        if not (unknown := [name for name in study.rows if name not in self.names]):
            return study
        finding = f"The study has no clones of {listing(unknown)}, which {what} have in {self.batch_key!r}"
        if len(unknown) == len(study.rows):
            raise ValueError(f"{finding}. Spell the patients as it does: {listing(self.names)}.")
        log.caution(f"{finding}. Their cells get no clone.")
        return replace(study, left_out=dict.fromkeys(unknown, "The study has no clones of it."))


def _result_of(tool: Callable[..., Any], key: str, kind: slots.Kind, patient: AnnData, /, **options: Any) -> AnnData:
    """The patient without its copy numbers, after the tool has written the result `key`."""
    with replacing_result(patient, key, kind):
        tool(patient, **options)
    return without_calls(patient, slots.Slots(key).of(kind).get("layers", ()))


def _of_patient(option: Any, name: str) -> Any:
    if not isinstance(option, Study):
        return option
    return option.patient(name) if name in option.names else None
