"""From the values in a layer to the model's categories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP


class NotCopyNumbersError(ValueError):
    """The finding says what the matrix holds, to follow its name."""

    def __init__(self, finding: str, remedy: str):
        super().__init__(finding, remedy)
        self.finding, self.message = finding, Message(f"{finding}. ", remedy)

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Coding:
    """Copy numbers are capped above, and -1 is missing. Residuals are signed, and capped on both sides."""

    max_state: int = 11
    signed: bool = False

    @property
    def states(self) -> Array:
        """The value of each category."""
        return np.arange(-self.max_state if self.signed else 0, self.max_state + 1)

    def is_missing(self, values: Array) -> Array:
        return np.isnan(values) if self.signed else np.isnan(values) | (values == -1)

    def categories(self, values: Array) -> Array:
        """The category of each value, or GAP."""
        self._check(values)
        lowest = int(self.states[0])
        capped = np.clip(values.astype(np.float32), lowest, self.max_state) - lowest
        return np.where(self.is_missing(values), GAP, capped).astype(np.int16)

    def capped(self, values: Array) -> Array:
        """The values as the model sees them, with NaN for gaps."""
        self._check(values)
        capped = np.clip(values.astype(np.float32), int(self.states[0]), self.max_state)
        capped[self.is_missing(values)] = np.nan
        return capped

    def _check(self, values: Array) -> None:
        if values.dtype.kind == "f":
            if np.isinf(values).any():
                raise NotCopyNumbersError("holds infinite values", "Set them to NaN to mark them as missing.")
            fractional = np.abs(values - np.rint(values)) > 0
            if fractional.any():
                raise NotCopyNumbersError(
                    f"holds fractional values such as {values[fractional][0]!s}, which are no whole copy numbers",
                    Message("Use the caller's integer states, or read the file with ", Argument("round", True), "."),
                )
        if not self.signed and (values < -1).any():
            raise NotCopyNumbersError(
                f"holds negative values such as {np.nanmin(values):g}",
                Message("Mark missing calls with NaN or -1", Either(", or fit residuals with `signed=True`", ""), "."),
            )

    def alleles(
        self, total: Array, allele_a: Array, allele_b: Array, *, beyond_cap: bool = False
    ) -> tuple[Array, Array]:
        """Both alleles as the model sees them: NaN unless they are known and split a total within the cap.

        One allele and the total give the other.
        """
        total, a, b = (
            np.where(self.is_missing(each), np.nan, each.astype(np.float32)) for each in (total, allele_a, allele_b)
        )
        for allele in (a, b):
            if (wrong := (allele < 0) | np.isinf(allele) | (allele > np.floor(allele))).any():
                raise ValueError(
                    Message(
                        "The layers of ",
                        Argument("alleles"),
                        f" hold values such as {allele[wrong][0]:g}. They must be whole copy numbers of each allele, "
                        "with NaN or -1 where there is no call, and not frequencies.",
                    )
                )
        a, b = np.where(np.isnan(a), np.maximum(total - b, 0), a), np.where(np.isnan(b), np.maximum(total - a, 0), b)
        # A total may have been capped before it came here.
        capped_total, capped_sum = np.minimum(total, self.max_state), np.minimum(a + b, self.max_state)
        if (wrong := np.abs(capped_sum - capped_total) > 0).any():
            raise ValueError(
                Message(
                    f"The alleles do not add up to the total: {a[wrong][0]:g} and {b[wrong][0]:g} stand at a total "
                    f"of {total[wrong][0]:g}. Use the ",
                    Argument("layer"),
                    " that is their sum, or set the alleles to NaN where they disagree.",
                )
            )
        within = ~np.isnan(a + b + total) if beyond_cap else (a + b == capped_total) & (total == capped_total)
        return np.where(within, a, np.nan), np.where(within, b, np.nan)
