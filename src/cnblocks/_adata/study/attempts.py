"""Work on one patient that may fail, and what the user is told of all the patients' work."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from cnblocks._adata.reading.matrix import in_this_process
from cnblocks._adata.study.alone import load_calls
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Message, message_of

if TYPE_CHECKING:
    from anndata import AnnData

T = TypeVar("T")


class Outcome(NamedTuple, Generic[T]):
    """What came of a task for one patient."""

    result: T | None
    error: Exception | None
    messages: list[log.Held]


def attempt(
    work: Callable[..., T], patient: AnnData, options: dict[str, Any], wording: Callable[[str], str], *, aside: bool
) -> Outcome[T]:
    """The result of the work or its error, with its messages. `aside` says that this may be a worker."""
    with log.holding_back(wording) as messages, in_this_process() if aside else nullcontext():
        try:
            if aside:
                load_calls(patient)
            return Outcome(work(patient, **options), None, messages)
        except Exception as error:
            return Outcome(None, error, messages)


def tell(outcomes: Mapping[str, Outcome[Any]]) -> dict[str, str]:
    """Give each message once, with the patients that it is about. Returns the reasons of those that failed."""
    errors = {name: outcome.error for name, outcome in outcomes.items() if outcome.error is not None}
    if len(errors) == len(outcomes):
        raise next(iter(errors.values()))
    reasons = {name: message_of(error) or type(error).__name__ for name, error in errors.items()}
    about: dict[tuple[log.Held, bool], list[str]] = {}
    for name, outcome in outcomes.items():
        for held in dict.fromkeys(outcome.messages):
            about.setdefault((held, False), []).append(name)
    for name, reason in reasons.items():
        about.setdefault((log.Held(log.caution, reason), True), []).append(name)
    for (held, has_failed), names in about.items():
        who, verb = (f"Patient {names[0]!r}", "is") if len(names) == 1 else (f"Patients {listing(names, 50)}", "are")
        held.give(Message(f"{who} {verb} left out. " if has_failed else f"{who}: ", held.message))
    return {name: log.wording.get()(reason) for name, reason in reasons.items()}
