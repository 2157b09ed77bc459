"""The thresholds of the clone model, and the bounds on its effort. They are chosen, and not estimated."""

from __future__ import annotations

from dataclasses import dataclass

DEFAULT_DIFFERENCE = 0.008  # of the genome, about 24 Mb: the unit of `min_difference`, with which the clones' bars rise


@dataclass(frozen=True)
class Conventions:
    """What counts as one event, as a subclone, as a miscall, as an outlier and as a clone.

    A *mismatch* is the share of the genome in which a cell differs from a profile.
    """

    # --- Events ---
    # Share of the genome, about 1.5 Mb. Callers scatter one breakpoint this widely.
    tolerance: float = 0.0005
    # Share of an event's length. The ends of a long event are vaguer still.
    vagueness: float = 0.025
    # Multiple of the tolerance, within which such ends are looked for a second time.
    second_look: int = 5

    # --- The likelihood ---
    # Nats per unit of log mismatch. Less keeps rare clones purer, but whole chromosomes then count too little.
    length_weight: float = 80.0
    # Divides log-likelihoods. An event counts at each end and by its length, so the plain posterior is too sure.
    temperature: float = 2.25

    # --- Subclones ---
    # Nats, a Bayes factor of 7. A group with less evidence is merged with its neighbour.
    least_evidence: float = 2.0
    # Cells, and share of the cells. Fewer share artefacts by chance.
    fewest_cells: int = 4
    smallest_share: float = 0.003

    # --- Miscalls ---
    # Share of a clone's cells that a caller puts at too low a ploidy. More such cells are the ancestor of a doubling.
    most_miscalled: float = 1 / 3
    # Share of the genome. A profile is diploid, or a multiple of another, if this much is. A man's X and Y may differ.
    nearly_all: float = 0.9
    # Share of the imbalanced calls. If more have the wrong phase, cells would be sorted by these errors.
    most_flips: float = 0.05

    # --- Normal cells ---
    # Share of the autosomes. A cell that differs in less has no aneuploidy.
    smallest_arm: float = 0.01
    # Multiple of a diploid clone's median mismatch, which its cells may have as noise.
    normal_noise: float = 3.0
    # Share of the bins of X that must agree, which leaves room for the pseudoautosomal regions and noise.
    most_of_x: float = 0.8

    # --- Outliers ---
    # Multiple of a clone's median mismatch, as clones differ in noise, and a mismatch of a few chromosomes.
    # An outlier exceeds their sum.
    outlier_factor: float = 4.0
    outlier_margin: float = 0.075
    # A mismatch. A cell that far from every profile resembles none, however noisy the cohort is.
    most_mismatch: float = 0.3

    # --- Clones: `naming.are_distinct` has the formulas. Noise is the cells' distance from their own subclone. ---
    # Share of the genome, and multiple of the noise. Anyone sees such a difference in a heatmap, even in a few cells.
    plain_distance: float = 0.05
    plain_contrast: float = 0.6
    # Multiple of the noise. Without it, many focal events would add up to a clone.
    least_event_length: float = 0.065
    # Share of the genome, about 12 Mb. Shorter events are focal however little noise there is.
    shortest_event: float = 0.004
    # Multiple of the noise. An unstable tumour has dozens of small groups with one real event each.
    least_variation: float = 0.015
    # Cells times distance. A difference in 4% of the genome needs 30 cells on either side.
    least_signal: float = 0.6
    # Multiple of all the variation that was joined. A split that explains this much has no rivals, however rare it is.
    standing_out: float = 3.0
    # Share of the genome, about 50 Mb. Only events of about an arm can make such a rare group a clone.
    # A doublet must show in as much, since in less, private events could mimic a sum.
    arm_length: float = 0.016
    # Factor of these thresholds. Other cells of the same tumour move a pair of groups by about so much.
    near_tie: float = 1.25

    def tolerance_in(self, n_positions: int) -> int:
        """The tolerance in positions, of which it is one at least."""
        return max(1, round(self.tolerance * n_positions))


@dataclass(frozen=True)
class StatusConventions:
    """What counts as a replicating cell, as a doublet and as a failed cell. Noisy cells go by `most_mismatch`."""

    # Share of the genome, about 15 Mb. Replication domains are shorter, and most CNAs are longer.
    longest_stripe: float = 0.005
    # Steps that a cell shares with others to prove a pattern, and positions at which all such cells step.
    # The focal events of a clone make fewer.
    fewest_shared_steps: int = 100
    fewest_places: int = 400
    # Steps that a group's profile has beyond another's. With so many it may be that one in S phase.
    striped_profile: int = 200
    # Share of the variance between those two profiles. A clone of its own has more of it in long segments.
    most_in_long_segments: float = 0.5
    # Abstentions for a step of a cell that does not replicate. They centre the score of cells in G1 near 0.
    distrust: int = 3
    # Quantile of the cells' stripes that shows whether a caller reports any, since normal cells may have none.
    rough_cell: float = 0.75
    # Bins, of about 3 Mb. Most replication domains vanish in wider ones.
    fewest_bins: int = 1000
    # Standard errors. A stripe's two steps go together, so chance gives that to up to one noisy cell in a hundred.
    least_replication_score: float = 4.0
    # Share of the genome. Chromosome 1 has 8% in humans.
    longest_chromosome: float = 0.1
    # Share of a cell's mismatch. In an unstable cell, whole chromosomes and arms explain at least so much of it.
    least_in_long_changes: float = 2 / 3
    # Quantile of the coverage that stands for a good cell, so that most of a library may have failed.
    good_cell: float = 0.95
    # Share of a good cell's coverage. No living cell has lost half of its genome.
    least_coverage: float = 0.5


@dataclass(frozen=True)
class Effort:
    """Bounds on time and memory."""

    n_cells: int = 12_000  # that the search is run on
    n_positions: int = 4096  # at which breakpoints are read
    n_level_positions: int = 1024  # at which a mismatch is read
    n_ward_positions: int = 600  # at which Ward's tree of the cells is built
    n_components: int = 40  # to which those are reduced
    n_ward_leaves: int = 2000  # Ward's method needs memory for every pair
    n_ward_splits: int = 20  # that propose groups
    n_candidates: int = 200  # shared events that propose groups, within one group
    n_seeds: int = 60  # that are tried for each clone that `n_clones` forces
    notable_loss: float = 0.25  # of the cells that stay in a group; its profile is estimated anew if more leave
    n_rounds: int = 10  # of splitting, and then of merging; with fewer, a large cohort is stopped while it still moves
    n_subclones: int = 100
    n_rescaled: int = 12  # the largest subclones, which are tried at other scales during the search
    n_doublet_parents: int = 8  # the subclones whose pairs are tried as doublets
    n_events: int = 20  # the longest by which two groups are compared
    n_resamples: int = 200  # from which a support is estimated


CONVENTIONS = Conventions()
STATUS = StatusConventions()
EFFORT = Effort()
