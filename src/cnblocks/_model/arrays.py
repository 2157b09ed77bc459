"""Types of arrays, and their padding.

A field's axes are named in its annotation, as in `Annotated[Floats, "cells clusters"]`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import jax

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]
# The engine's states are built on the host and then live on a device.
DeviceFloats: TypeAlias = "jax.Array | Floats"
DeviceIntegers: TypeAlias = "jax.Array | Integers"
DeviceFlags: TypeAlias = "jax.Array | Flags"

_DOUBLING_UP_TO = 4  # times the smallest size; beyond it, padding would cost more time than compiling does
_SIZES_PER_DOUBLING = 4  # beyond it, so that at most a fifth of an array is padding


def padded_size(n: int, least: int) -> int:
    """The smallest of the usual sizes that holds `n` items. `least` is a power of two."""
    power_of_two = max(least, 2 ** math.ceil(math.log2(max(n, 1))))
    if power_of_two <= _DOUBLING_UP_TO * least:
        return power_of_two
    step = power_of_two // (2 * _SIZES_PER_DOUBLING)
    return step * math.ceil(n / step)


def with_zeros(values: ArrayLike, shape: Sequence[int]) -> Array:
    """The values in the first corner of an array of zeros. Axes that `shape` does not name keep their length."""
    values = np.asarray(values)
    padded = np.zeros((*shape, *values.shape[len(shape) :]), dtype=values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded
