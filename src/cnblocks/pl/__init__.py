"""Plots. They follow scanpy's figure settings, and share its category colours through `uns`.

In a :doc:`study </study>`, a plot of one tumour's clones or tree makes a figure for each patient. It then returns a
dictionary by patient of what it would return for one.
"""

from cnblocks.pl._blocks import blocks
from cnblocks.pl._explore import explore
from cnblocks.pl._expression import expression
from cnblocks.pl._fit import elbo, selection
from cnblocks.pl._groups import alluvial, profiles
from cnblocks.pl._heatmap import decomposition, heatmap
from cnblocks.pl._instability import instability
from cnblocks.pl._prevalence import prevalence
from cnblocks.pl._quality import quality
from cnblocks.pl._recurrence import recurrence
from cnblocks.pl._survival import hazard_ratios, kaplan_meier
from cnblocks.pl._tree import tree

__all__ = [
    "alluvial",
    "blocks",
    "decomposition",
    "elbo",
    "explore",
    "expression",
    "hazard_ratios",
    "heatmap",
    "instability",
    "kaplan_meier",
    "prevalence",
    "profiles",
    "quality",
    "recurrence",
    "selection",
    "tree",
]
