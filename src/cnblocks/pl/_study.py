"""Plots of a study, which are those of its patients."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from cnblocks._adata.store.origin import patient_name
from cnblocks._adata.study.calls import Call, call_by_patient
from cnblocks._drawing.figure import finish, stacked

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

Plot = TypeVar("Plot", bound=Callable[..., Any])

_GAP = 6  # lines between the patients' panels in one Axes, for their ticks and titles


def by_patient(plot: Plot) -> Plot:
    """The plot, which for a study now gives a figure for each patient, and what it drew by their names."""
    return by_patient_if(lambda call: True)(plot)


def by_patient_if(is_of_one_tumour: Callable[[Call], bool]) -> Callable[[Plot], Plot]:
    """As `by_patient`, for a plot that can show several patients together unless its arguments say otherwise."""

    def decorate(plot: Plot) -> Plot:
        @wraps(plot)
        def for_any_data(*arguments: Any, **options: Any) -> Any:
            call = call_by_patient(plot, arguments, options)
            if call is not None and len(call.study.rows) == 1:
                return next(iter(call.study.each(plot, **call.options).results.values()))
            if call is not None and is_of_one_tumour(call):
                return _draw_each(plot, call)
            return plot(*arguments, **options)

        return cast(Plot, for_any_data)

    return decorate


def _draw_each(plot: Callable[..., Any], call: Call) -> dict[str, Any] | None:
    """What the plot draws for each patient, or None after showing that."""
    study, options = call
    show, ax = options.pop("show", None), options.pop("ax", None)
    given: dict[str | None, Axes] = {}
    if ax is not None:
        given = dict(zip(study.names, stacked(ax, len(study.names), None, (0, 0), _GAP)[0], strict=True))

    def draw(patient: AnnData, **own: Any) -> Any:
        name = patient_name(patient)
        if given:
            return plot(patient, **own, ax=given[name], show=False)
        drawn = plot(patient, **own, show=False)
        any_panel = next(iter(drawn.values())) if isinstance(drawn, dict) else drawn
        any_panel.figure.suptitle(name, parse_math=False)
        return finish(drawn, show)

    by_name = study.each(draw, **options).results
    if given:
        return None if finish({}, bool(show)) is None else by_name
    return None if None in by_name.values() else by_name
