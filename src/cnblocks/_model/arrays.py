"""Types of arrays. A field's axes are named in its annotation, as in `Annotated[Floats, "cells clusters"]`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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
