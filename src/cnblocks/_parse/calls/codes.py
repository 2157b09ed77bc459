"""Tell state codes and ratios from copy numbers."""

from __future__ import annotations

import numpy as np

from cnblocks._common import log
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array

_FEW_CALLS = 20  # fewer could be mostly 3 by chance
_AMPLIFIED_SHARE = 0.05  # of the calls; few genomes have more above twice their ploidy
_VALUES_TO_JUDGE = 1_000_000  # enough to tell the commonest


def caution_if_coded(states: Array) -> None:
    """Haploid and triploid genomes look like codes too, so this warns and does not refuse."""
    lost, zero, one, two, three = (np.count_nonzero(states == state) for state in range(-1, 4))
    # Rounded ratios exceed 2 in an amplicon.
    are_low = states.size - (lost + zero + one + two) <= _AMPLIFIED_SHARE * states.size
    if are_low and zero > max(one, two) and (lost or one):
        scale = "-1, 0 and 1 for loss, neutral and gain, and -1 was read as missing"
    elif are_low and one > max(zero, two) and (zero or two):
        scale = "0, 1 and 2 for loss, neutral and gain, or rounded ratios"
    elif states.size >= _FEW_CALLS and not zero and three > 0.75 * (states.size - lost) and states.max() <= 6:
        scale = "1 to 6 with 3 for neutral, as from HMMcopy and inferCNV"
    else:
        return
    log.caution(
        f"The values look like state codes and not copy numbers: {scale}. "
        "If they are, use the caller's copy numbers, or recode them so that neutral is 2."
    )


def caution_if_ratios(rounded: Array) -> bool:
    """Whether rounded values of bins are mostly 0 or 1, as log ratios and ratios are. A warning then says so."""
    sample = rounded[:: 1 + rounded.size // _VALUES_TO_JUDGE]
    values, counts = np.unique(sample[sample >= 0], return_counts=True)
    if not len(values) or (commonest := values[counts.argmax()]) > 1:
        return False
    log.caution(
        Message(
            f"The commonest value after rounding is {commonest:.0f}, so these look like "
            f"{'ratios' if commonest else 'log ratios'} or state codes and not copy numbers. Unless the "
            "genome is haploid, use the caller's integer copy numbers, and leave ",
            Argument("round"),
            " out.",
        )
    )
    return True


def check_six_states(codes: Array, source: str) -> None:
    """inferCNV leaves neutral regions out, which are state 3 of six, or state 2 of three."""
    if "HMMi6" not in source and ("HMMi3" in source or (codes.max() <= 3 and 3 in codes) or codes.max() == 1):
        raise ValueError(
            f"{source}: inferCNV's three state codes mean loss, neutral and gain, and give no copy numbers. "
            "Run its six-state model (HMM_type='i6'), and keep HMMi6 in the name of the file."
        )
