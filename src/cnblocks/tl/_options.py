"""The settings of a fit: checked once, and turned into the model's."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from cnblocks._adata.annotations import Axis, groups
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.encoder import HoldOut
from cnblocks._adata.reading.remembered import runs_to_fit
from cnblocks._adata.reading.source import BYTES_PER_LAID_OUT_RUN, Encoded, Source, read_runs
from cnblocks._common.checks import check_choice, check_count, check_share
from cnblocks._common.memory import require_memory
from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm import footprint
from cnblocks._model.cnsbm.job import FitJob
from cnblocks._model.cnsbm.search.growth import MOST_BIN_CLUSTERS
from cnblocks._model.cnsbm.search.merging import MOST_CELL_CLUSTERS
from cnblocks._model.cnsbm.search.starts import StartName
from cnblocks._model.cnsbm.settings import Schedule, Settings
from cnblocks._model.prior import Prior
from cnblocks._model.runs.shards import Shards
from cnblocks._model.runs.weights import with_propensity_weights

if TYPE_CHECKING:
    from anndata import AnnData


EFFORTS = {"off": 0, "quick": 1, "standard": 20, "thorough": 200}  # moves of the search
MISSING_MODELS = ("ignore", "frequency", "logistic")
_HIGHEST_STATE = 1000  # copies; each state is a category, with counts in every block
_HIGHEST_WITH_ALLELES = 30  # copies; the number of allele pairs grows with its square
_COUNTS = ("max_state", "n_init", "min_cells", "min_bins", "max_iter", "cell_batch", "bin_batch")


def seed_of(rng: int | np.random.Generator | None) -> int:
    """A whole number that stands for `rng` and can be stored."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    check_count("rng", rng, 0)
    return int(rng) % 2**63


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `tl.cnsbm` that are stored as its `params`."""

    n_cell_clusters: int | Literal["auto"]
    n_bin_clusters: int | Literal["auto"]
    max_state: int
    signed: bool
    method: str
    init: StartName | tuple[str, str]
    refine: str | int | bool
    criterion: Literal["elbo", "icl"]
    n_init: int
    min_cells: int
    min_bins: int
    missing: Literal["ignore", "frequency", "logistic"]
    min_propensity: float
    block_prior: float | Sequence[float]
    cell_prior: float
    bin_prior: float
    max_iter: int
    tol: float
    cell_batch: int
    bin_batch: int
    learning_delay: float
    learning_decay: float
    rng: int
    layer: str | None = None
    weight_layer: str | None = None
    alleles: Sequence[str] | None = None  # the two layers

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> FitOptions:
        """The options among these arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def __post_init__(self) -> None:
        for name in _COUNTS:
            check_count(name, getattr(self, name))
        for name in ("n_cell_clusters", "n_bin_clusters"):
            if not _is_auto(getattr(self, name)):
                check_count(name, getattr(self, name), alternative="auto")
        self._check_states()
        self._check_inference()
        if self.weight_layer is not None and self.missing != "ignore":
            raise ValueError(Message("Give either `weight_layer` or a ", Argument("missing"), " model, not both."))
        self._prior()  # raises if a prior is wrong

    def _check_states(self) -> None:
        if self.alleles is not None and (self.signed or self.max_state > _HIGHEST_WITH_ALLELES):
            raise ValueError(
                Message(
                    Argument("alleles"),
                    " needs copy numbers, not residuals, and a ",
                    Argument("max_state"),
                    f" up to {_HIGHEST_WITH_ALLELES}.",
                )
            )
        if self.max_state > _HIGHEST_STATE:
            raise ValueError(
                Message(
                    Argument("max_state"), f" can be {_HIGHEST_STATE} at most, as each state is a category of its own."
                )
            )

    def _check_inference(self) -> None:
        check_choice("method", self.method, ("cavi", "svi"))
        check_choice("criterion", self.criterion, ("elbo", "icl"))
        check_choice("missing", self.missing, MISSING_MODELS)
        check_share("min_propensity", self.min_propensity, strict=True)
        check_share("learning_decay", self.learning_decay)
        for name in ("tol", "learning_delay"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise ValueError(Message(Argument(name), f" must be a number of at least 0, not {value!r}."))
        names_two_columns = isinstance(self.init, Sequence) and not isinstance(self.init, str) and len(self.init) == 2
        if not names_two_columns:
            check_choice("init", self.init, get_args(StartName))
        if isinstance(self.refine, str):
            check_choice("refine", self.refine, EFFORTS)
        elif not isinstance(self.refine, bool):
            check_count("refine", self.refine, 0)

    @property
    def most_cell_clusters(self) -> int:
        return MOST_CELL_CLUSTERS if _is_auto(self.n_cell_clusters) else int(self.n_cell_clusters)

    @property
    def most_bin_clusters(self) -> int:
        return MOST_BIN_CLUSTERS if _is_auto(self.n_bin_clusters) else int(self.n_bin_clusters)

    @property
    def n_moves(self) -> int:
        if isinstance(self.refine, bool):
            return EFFORTS["standard" if self.refine else "off"]
        return EFFORTS[self.refine] if isinstance(self.refine, str) else int(self.refine)

    @property
    def source(self) -> Source:
        return Source(self.layer, Coding(int(self.max_state), self.signed))

    def as_params(self) -> dict[str, Any]:
        """The options in the form that `uns` stores and `tl.cnsbm` takes."""
        return {**asdict(self), "block_prior": np.asarray(self.block_prior, dtype=float).tolist()}

    def check_sizes(self, cell_mask: Array, bin_mask: Array) -> None:
        """Raise if even one cluster of all these cells, or bins, would be too small."""
        for name, unit, mask in (("min_cells", "cells", cell_mask), ("min_bins", "bins", bin_mask)):
            if 0 < mask.sum() < (least := getattr(self, name)):
                raise ValueError(f"No cluster can have {name}={least}, as {mask.sum():,} {unit} are fitted. Lower it.")

    def read(self, adata: AnnData, cell_mask: Array, bin_mask: Array, hold_out: HoldOut | None = None) -> Encoded:
        """The runs that a fit with these options reads."""
        if self.weight_layer is None and hold_out is None and bin_mask.all():
            return runs_to_fit(adata, self.source, cell_mask, self.alleles)
        return read_runs(
            adata,
            self.source,
            cell_mask=cell_mask,
            bin_mask=bin_mask,
            weight_layer=self.weight_layer,
            hold_out=hold_out,
            alleles=self.alleles,
            to_fit=True,
        )

    def job(self, adata: AnnData, encoded: Encoded) -> FitJob:
        """The fit of these runs, ready to run."""
        shards = self._weighted(encoded.shards)
        self._check_memory(shards)
        schedule = Schedule(self.cell_batch, self.bin_batch, self.learning_delay, self.learning_decay)
        settings = Settings(
            n_cell_clusters=None if _is_auto(self.n_cell_clusters) else self.most_cell_clusters,
            n_bin_clusters=None if _is_auto(self.n_bin_clusters) else self.most_bin_clusters,
            prior=self._prior(),
            init=self.init if isinstance(self.init, str) else self._labels(adata, encoded),
            n_moves=self.n_moves,
            criterion=self.criterion,
            min_sizes=(self.min_cells, self.min_bins),
            n_init=self.n_init,
            max_iter=self.max_iter,
            tol=self.tol,
            schedule=schedule if self.method == "svi" else None,
            alleles=self.alleles is not None,
        )
        return FitJob(shards, settings, self.rng)

    def _prior(self) -> Prior:
        n_states = len(self.source.coding.states)
        if not _is_positive(self.block_prior, shapes=[(), (n_states,)]):
            raise ValueError(f"`block_prior` must be a positive number, or one for each of the {n_states} states.")
        for name in ("cell_prior", "bin_prior"):
            if not _is_positive(getattr(self, name), shapes=[()]):
                raise ValueError(f"`{name}` must be a positive number.")
        return Prior(np.zeros(n_states) + self.block_prior, float(self.cell_prior), float(self.bin_prior))

    def _weighted(self, shards: Shards) -> Shards:
        """The runs with the weights of the model of missing values, if there is one."""
        if self.missing == "ignore":
            return shards
        shards, bounded = with_propensity_weights(shards, self.missing, self.min_propensity)
        if bounded:
            warnings.warn(
                Message(
                    f"Some propensities were below min_propensity={self.min_propensity}, "
                    "so their weights were bounded. ",
                    Either("Consider `pp.filter_bins` and `pp.filter_cells` first.", "Consider `--max-missing`."),
                ),
                stacklevel=4,
            )
        return shards

    def _labels(self, adata: AnnData, encoded: Encoded) -> tuple[Array, Array]:
        """The starting labels of the encoded cells and bins, from the two columns that `init` names."""
        cells = _start_from(adata, "obs", self.init[0], encoded.cells, "n_cell_clusters", self.most_cell_clusters)
        bins = _start_from(adata, "var", self.init[1], encoded.bins, "n_bin_clusters", self.most_bin_clusters)
        return cells, bins

    def _check_memory(self, shards: Shards) -> None:
        runs = shards.head
        if self.method == "svi":
            remedy = Message("Pass ", Argument("method", "cavi"), ".")
            require_memory(BYTES_PER_LAID_OUT_RUN * shards.n_runs, "SVI on these cells", remedy)

        grows = _is_auto(self.n_bin_clusters)
        n_cell_clusters = min(self.most_cell_clusters, shards.n_cells)
        n_bin_clusters = min(self.most_bin_clusters, runs.n_columns if grows else runs.n_bins)
        n_searched_states = len(self.source.coding.states) * (2 if self.alleles else 1)
        n_bytes = footprint.of_inference(shards, n_cell_clusters, n_bin_clusters)
        n_bytes += footprint.of_search(shards, n_cell_clusters, n_bin_clusters, n_searched_states, grows=grows)
        require_memory(
            n_bytes,
            f"Fitting {n_cell_clusters:,} x {n_bin_clusters:,} clusters of {runs.n_states} states",
            Message(
                "Lower ",
                Argument("n_cell_clusters"),
                ", ",
                Argument("n_bin_clusters"),
                " or ",
                Argument("max_state"),
                ", or use wider bins.",
            ),
        )


def _is_auto(count: object) -> bool:
    return isinstance(count, str) and count == "auto"


def _is_positive(value: object, shapes: list[tuple[int, ...]]) -> bool:
    """Whether this is an array of finite, positive numbers in one of these shapes."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or numbers.shape not in shapes:
        return False
    return bool(((numbers > 0) & (numbers < np.inf)).all())


def _start_from(adata: AnnData, axis: Axis, name: str, items: Array, argument: str, most: int) -> Array:
    """The codes of these items in a column, which may have as many labels as `argument` allows: `most`."""
    labels = groups(adata, axis, name)[items].remove_unused_categories()
    if not 0 < len(labels.categories) <= most:
        raise ValueError(
            f"`{axis}[{name!r}]` has {len(labels.categories)} labels, and a start needs from 1 to "
            f"{argument}={most}. Change `{argument}` or the column."
        )
    return labels.codes.astype(np.intp)
