"""The few sizes that arrays are padded to."""

# The smallest sizes. A sweep of them takes a few milliseconds, and compiling it most of a second.
LEAST_CELLS, LEAST_COLUMNS, LEAST_GROUPS = 256, 1024, 8192
LEAST_CELL_CLUSTERS, LEAST_BIN_CLUSTERS = 16, 32  # these hold the defaults
LEAST_CATEGORIES = 16  # of alleles, whose number differs from tumour to tumour
