"""The values of the model of expression that are chosen and not estimated."""

from __future__ import annotations

# --- Barcodes ---
FEWEST_CELLS = 10  # with fewer, no gene's usual level is known
# A barcode is an empty droplet if it has under a tenth of a typical cell's molecules, as by Cell Ranger's first rule.
LEAST_SHARE_OF_MOLECULES = 0.1
SURELY_ENOUGH_MOLECULES = 500  # Cell Ranger's least for a cell. A barcode with more is judged by its profile alone.
SHALLOW = 0.5  # of a typical cell's molecules. Only a barcode with fewer can be an empty droplet.
N_DEEP_CELLS = 500  # from which the overdispersion of cells is learnt
AMBIENT_PRIOR_COUNTS = 20  # for each gene. With this weight of the pooled RNA, the profile's own noise is negligible.
AMBIENT_OVERDISPERSION = 0.02  # a squared coefficient of variation, as real droplets are not quite multinomial
LEAST_CELL_OVERDISPERSION = 3 * AMBIENT_OVERDISPERSION  # cells with less cannot be told from droplets by their profile
# Of the cells' usual share of counts in genes with a place. A host's cells have a few hundredths, and doublets a half.
LEAST_PLACED = 0.25

# --- Genes ---
LEAST_DETECTED = 0.01  # share of the cells. A rarer gene's mean and variance cannot be estimated.
FEWEST_GENES = 200  # that are detected and have a copy number. Fewer leave only a handful on each chromosome.
MOST_FOLD = 4.0  # of a gene's copies over the ploidy, or under. Expression seldom follows further.
MOST_DEVIATION = 6.0  # standard deviations. A gene that is on in a few cells must not decide their clone.

# --- The model ---
PSEUDOCOUNT = 0.75  # molecules. 1 / (4 x overdispersion) evens out the variance, and cells have about a third.
# Expression's log fold change over that of the copy number. With less, the pattern is not dosage but a coincidence.
DOSAGE_RANGE = (0.4, 1.5)
FIRST_DOSAGE = 0.8  # about what bulk studies of tumours find
N_FACTORS = 10  # enough for depth, cell cycle, batch and a few cell types
CELLS_PER_FACTOR = 15  # with fewer, the factors would fit each cell's own noise
# Standard deviations of chance by which a factor may resemble a clone. A factor that does more is the clone itself.
MOST_RESEMBLANCE = 3.0
N_WINDOWS = 50  # of the genome, each about a chromosome arm, from whose scatter a cell's noise is judged
PRIOR_CELLS = 10.0  # the weight of the DNA's shares in those of the RNA, which may come from another piece of tissue
PRIOR_NORMAL = 0.1  # the share of normal cells that is expected where the DNA has none

# --- Answers ---
N_SHIFTS = 39  # genomes that the real one must all beat, which unrelated RNA does once in 40 times
# Share of the groups' differences along the genome that their CNAs explain. True matches had over a half.
LEAST_CONCORDANCE = 1 / 3
LEAST_SEPARATION = 1.5  # standard deviations of noise. Between closer clones, about a quarter of the labels are wrong.
SURE = 0.9  # the probability at which a clone stands although another is like it
LEAST_FOLD = 1.1  # between two clones' copies of a gene, each over its ploidy. Less comes from the ploidies alone.
RAREST_REFERENCE = 0.01  # share of the cells. A rarer clone does not set the copy number that all are thinned to.

# --- Bounds on time and memory ---
MOST_CELLS = 4000  # that the model is fitted to
MOST_CELLS_IN_TEST = 1500
MOST_GENES = 8000
MOST_SAMPLES = 100  # of one tumour, each with its own baseline
MOST_DIRECTIONS = 20  # in which the clones differ
N_STARTS_BY_CLONE = 5
N_STEPS = 60  # of the fit
