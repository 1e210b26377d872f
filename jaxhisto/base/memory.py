"""Large arrays that NumPy fills and a device then takes over."""

import math
from collections.abc import Callable

import numpy as np


def aligned(
    shape: tuple[int, ...], dtype: np.dtype, make: Callable[..., np.ndarray] = np.zeros
) -> np.ndarray:
    """A new array that starts at a multiple of 64 bytes, which a CPU device takes with no copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = make(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
