"""Numbers as the report and the explorer write them."""

from __future__ import annotations

import pandas as pd


def counted(n: int, noun: str) -> str:
    """The number with its noun, as `1 cell` or `2,225 cells`."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def percent(share: float) -> str:
    """The share in percent, with a decimal where it would round to under 10% or to 100%."""
    if pd.isna(share):
        return ""
    if 0 < share < 0.0005:
        return "<0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.995 <= share < 1 else f"{share:.0%}"
