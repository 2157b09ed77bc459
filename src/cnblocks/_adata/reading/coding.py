"""From the values in a layer to the model's categories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP
from cnblocks._parse.tables.fields import are_usual_copies


class NotCopyNumbersError(ValueError):
    """Values that cannot be copy numbers. `finding` completes a sentence that begins with the layer's name."""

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
        is_nan = np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, dtype=bool)
        return is_nan if self.signed else is_nan | (values == -1)

    def categories(self, values: Array) -> Array:
        """The category of each value, or GAP."""
        self.check(values)
        lowest = int(self.states[0])
        capped = np.clip(values.astype(np.float32), lowest, self.max_state) - lowest
        return np.where(self.is_missing(values), GAP, capped).astype(np.int16)

    def capped(self, values: Array) -> Array:
        """The values as the model sees them, with NaN for gaps."""
        capped, lowest = values.astype(np.float32), int(self.states[0])
        if values.dtype.kind in "iu" and lowest <= values.min(initial=0) and values.max(initial=0) <= self.max_state:
            return capped
        self.check(values)
        capped.clip(lowest, self.max_state, out=capped)
        capped[self.is_missing(values)] = np.nan
        return capped

    def check(self, values: Array) -> None:
        """Raise unless the values are whole copy numbers, or with `signed` whole residuals."""
        if values.dtype.kind == "f":
            if np.isinf(values).any():
                raise NotCopyNumbersError("holds infinite values", "Set them to NaN to mark them as missing.")
            fractional = np.abs(values - np.rint(values)) > 0
            if fractional.any():
                rounding = Message(", or read the file with ", Argument("round", True), ".")
                can_round = are_usual_copies(values[fractional])
                raise NotCopyNumbersError(
                    f"holds fractional values such as {values[fractional][0]!s}, which are not integer copy numbers",
                    Message("Use the caller's integer states", rounding if can_round else ", not ratios or depths."),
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

        One allele and the total give the other. With `beyond_cap`, the alleles of higher totals are kept too.
        """
        total, a, b = (self._with_nan(each) for each in (total, allele_a, allele_b))
        _check_allele(a)
        _check_allele(b)
        from_b, from_a = np.maximum(total - b, 0), np.maximum(total - a, 0)
        a = np.where(np.isnan(a), from_b, a)
        b = np.where(np.isnan(b), from_a, b)
        self._check_sum(total, a, b)

        splits_within_cap = (a + b == total) & (total <= self.max_state)
        is_known = ~np.isnan(a + b + total) if beyond_cap else splits_within_cap
        return np.where(is_known, a, np.nan), np.where(is_known, b, np.nan)

    def _with_nan(self, values: Array) -> Array:
        return np.where(self.is_missing(values), np.nan, values.astype(np.float32))

    def _check_sum(self, total: Array, a: Array, b: Array) -> None:
        # A total may have been capped before it came here.
        difference = np.minimum(a + b, self.max_state) - np.minimum(total, self.max_state)
        wrong = np.abs(difference) > 0
        if wrong.any():
            raise ValueError(
                Message(
                    f"The alleles do not add up to the total: {a[wrong][0]:g} and {b[wrong][0]:g} stand at a total "
                    f"of {total[wrong][0]:g}. Use the ",
                    Argument("layer"),
                    " that is their sum, or set the alleles to NaN where they disagree.",
                )
            )


def _check_allele(copies: Array) -> None:
    wrong = (copies < 0) | np.isinf(copies) | (copies > np.floor(copies))
    if wrong.any():
        raise ValueError(
            Message(
                "The layers of ",
                Argument("alleles"),
                f" hold values such as {copies[wrong][0]:g}. They must be whole copy numbers of each allele, "
                "with NaN or -1 where there is no call, and not frequencies.",
            )
        )
