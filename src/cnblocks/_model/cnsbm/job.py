"""A fit that is ready to run, and where it runs: here, on a second thread, or in the command's helper process."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from cnblocks._common import log
from cnblocks._common.helper import current_helper
from cnblocks._common.messages import Argument, Message
from cnblocks._common.threads import in_background, one_blas_thread
from cnblocks._model.cnsbm.settings import Settings
from cnblocks._model.cnsbm.summary import Fit
from cnblocks._model.runs.shards import Shards


class FitJob(NamedTuple):
    """All that a fit needs. It holds no AnnData."""

    shards: Shards
    settings: Settings
    seed: int

    def run(self) -> Fit:
        """The fit, with a warning if it did not converge."""
        return self._checked(self._compute())

    @contextmanager
    def running_aside(self) -> Iterator[Callable[[], Fit]]:
        """Fit while the block does other work. Yields a function that waits, and then returns what `run` would."""
        helper = current_helper()
        if helper is not None and not self.shards.pool.is_remote:
            wait = helper.start(self._with_finished_parts()._compute_in_silence)
            yield lambda: self._checked(wait())
        else:
            with self._on_second_thread() as fit:
                yield lambda: self._checked(fit.result())

    def _with_finished_parts(self) -> FitJob:
        """This job with its runs in place of the futures of them, which cannot be sent to another process."""
        parts = [self.shards.pool.result(part) for part in self.shards.parts]
        return self._replace(shards=replace(self.shards, parts=parts))

    @contextmanager
    def _on_second_thread(self) -> Iterator[Future[Fit]]:
        """Yield the fit to come. It is given up at its next step once the block is left."""
        # Two threads that import libraries at once can see each other's half loaded.
        import_module("cnblocks._model.cnsbm.fit")
        from cnblocks._model.cnsbm.engine.devices import choose_devices

        devices = choose_devices()  # the user's choice holds only on this thread
        left = threading.Event()
        try:
            # The fit and the other work both set this limit, and the first to end would lift it for the other.
            with one_blas_thread(), in_background(partial(self._compute, devices, left)) as fit:
                yield fit
        finally:
            left.set()

    def _compute(self, devices: list[Any] | None = None, abandoned: threading.Event | None = None) -> Fit:
        """The fit, with a progress bar."""
        with log.progress("fitting", unit=" steps") as bar:

            def tick(stage: str) -> None:
                if abandoned is not None and abandoned.is_set():
                    raise CancelledError
                bar.set_description(stage, refresh=False)
                bar.update()

            return self._compute_in_silence(devices, tick)

    def _compute_in_silence(
        self, devices: list[Any] | None = None, tick: Callable[[str], object] = lambda _: None
    ) -> Fit:
        from cnblocks._model.cnsbm.engine.devices import choose_devices
        from cnblocks._model.cnsbm.fit import fit

        return fit(self.shards, self.settings, np.random.default_rng(self.seed), tick, devices or choose_devices())

    def _checked(self, fit: Fit) -> Fit:
        if not fit.converged:
            from sklearn.exceptions import ConvergenceWarning

            message = Message(
                "The fit did not converge within ",
                Argument("max_iter", self.settings.max_iter),
                ". Raise ",
                Argument("max_iter"),
                " or ",
                Argument("tol"),
                ".",
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=log.users_stack_level())
        return fit
