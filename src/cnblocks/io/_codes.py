"""Tell state codes from copy numbers."""

from __future__ import annotations

import numpy as np

from cnblocks import _log
from cnblocks._model.arrays import Array

_FEW_CALLS = 20


def caution_if_coded(states: Array) -> None:
    """Haploid and triploid genomes look like codes too, so this warns and does not refuse."""
    highest = int(states.max())
    if not 0 <= highest <= 6:
        return
    lost, zero, one, two, three = (np.count_nonzero(states == state) for state in range(-1, 4))
    if highest <= 2 and zero > max(one, two) and (lost or one):
        scale = "-1, 0 and 1 for loss, neutral and gain, and -1 was read as missing"
    elif highest <= 2 and one > max(zero, two) and (zero or two):
        scale = "0, 1 and 2 for loss, neutral and gain, or rounded ratios"
    elif states.size >= _FEW_CALLS and not zero and three > 0.75 * (states.size - lost):
        scale = "1 to 6 with 3 for neutral, as from HMMcopy and inferCNV"
    else:
        return
    _log.caution(
        f"The values look like state codes and not copy numbers: {scale}. "
        "If they are, use the caller's copy numbers, or recode them so that neutral is 2."
    )


def check_six_states(codes: Array, source: str) -> None:
    """inferCNV leaves neutral regions out, which are state 3 of six, or state 2 of three."""
    if "HMMi6" not in source and ("HMMi3" in source or (codes.max() <= 3 and 3 in codes) or codes.max() == 1):
        raise ValueError(
            f"{source}: inferCNV's three state codes mean loss, neutral and gain, and give no copy numbers. "
            "Run its six-state model (HMM_type='i6'), and keep HMMi6 in the name of the file."
        )
