"""Checks of users' arguments, whose errors name the argument."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced


def real_array(name: str, value: Any) -> Any:
    """`value` as a float array in a precision that JAX has on: NumPy unless it is JAX's."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them or leave them out")
    try:
        native = isinstance(value, jax.Array) or is_traced(value)
        array = jnp.asarray(value) if native else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if jnp.issubdtype(array.dtype, jnp.floating):
        wanted = np.float32 if array.dtype.itemsize <= 4 else np.float64
    elif array.dtype.kind in "iub":
        wanted = np.float64
    else:
        got = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must hold real numbers, got {got}")
    dtype = jax.dtypes.canonicalize_dtype(wanted)
    with np.errstate(over="ignore"):  # the caller judges infinities
        return array if array.dtype == dtype else array.astype(dtype)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, refused unless it lies between `least` and `most`."""
    if is_traced(value):
        raise TypeError(f"{name} sets an array's shape and cannot be traced; make it static")
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not least <= number <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")
    return number


def positive_number(name: str, value: Any) -> float:
    """`value` as a float, refused unless it is one finite number above zero."""
    if real_array(name, value).ndim or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, got {value}")
    return float(value)
