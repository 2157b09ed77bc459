"""The few sizes that arrays are padded to."""

import math

# The smallest sizes. A sweep of them takes a few milliseconds, and compiling it most of a second.
LEAST_CELLS, LEAST_COLUMNS, LEAST_GROUPS = 256, 1024, 8192
LEAST_CELL_CLUSTERS, LEAST_BIN_CLUSTERS = 16, 32  # these hold the defaults
_DOUBLING_UP_TO = 4  # times the smallest size; beyond it, padding would cost more time than compiling does
_SIZES_PER_DOUBLING = 4  # beyond it, so that at most a fifth of an array is padding


def padded_size(n: int, least: int) -> int:
    """The smallest of the usual sizes that holds `n` items. `least` is a power of two."""
    power_of_two = max(least, 2 ** math.ceil(math.log2(max(n, 1))))
    if power_of_two <= _DOUBLING_UP_TO * least:
        return power_of_two
    step = power_of_two // (2 * _SIZES_PER_DOUBLING)
    return step * math.ceil(n / step)
