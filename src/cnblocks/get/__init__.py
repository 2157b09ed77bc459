"""Results as tables. Nothing here changes the AnnData.

Regions have the columns `chrom`, `start` and `end`, in the convention of `var` (1-based and closed,
from the readers). Their `length` counts the bases in their bins. A table of groups says
in `attrs["grouped_by"]` what they are; see :doc:`/defaults`. In a :doc:`study </study>`, a table of groups is
made for each patient, and begins with a column `patient`.
"""

from cnblocks.get._blocks import bin_clusters, blocks, segments
from cnblocks.get._branches import branches
from cnblocks.get._cells import cell_metrics
from cnblocks.get._clones import clones
from cnblocks.get._dosage import dosage
from cnblocks.get._events import events, private_events
from cnblocks.get._fitness import fitness
from cnblocks.get._genes import genes
from cnblocks.get._instability import instability
from cnblocks.get._patients import patients
from cnblocks.get._prevalence import prevalence
from cnblocks.get._profiles import differences, profiles
from cnblocks.get._pseudobulk import pseudobulk
from cnblocks.get._recurrence import recurrence
from cnblocks.get._replication import replication
from cnblocks.get._residuals import residual_clusters

__all__ = [
    "bin_clusters",
    "blocks",
    "branches",
    "cell_metrics",
    "clones",
    "differences",
    "dosage",
    "events",
    "fitness",
    "genes",
    "instability",
    "patients",
    "prevalence",
    "private_events",
    "profiles",
    "pseudobulk",
    "recurrence",
    "replication",
    "residual_clusters",
    "segments",
]
