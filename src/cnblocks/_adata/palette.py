"""The colours that a column's categories get if the user has chosen none."""

from __future__ import annotations


def default_colours(n: int) -> list[str]:
    """`n` colours from matplotlib's cycle, or from a longer list if that has too few."""
    from matplotlib import color_sequences, rcParams
    from matplotlib.colors import to_hex

    palette = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if len(palette) < n:
        # Each hue comes in several shades: use one shade of them all before the next.
        pairs, fours = color_sequences["tab20"], color_sequences["tab20b"]
        palette = [*pairs[::2], *pairs[1::2], *fours[::4], *fours[2::4], *fours[1::4], *fours[3::4]]
    return [to_hex(palette[i % len(palette)]) for i in range(n)]
