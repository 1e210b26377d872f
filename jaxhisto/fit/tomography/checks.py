"""Checks of rays and of what was measured along them."""

from typing import Any

import numpy as np

from jaxhisto.base.arguments import real_array
from jaxhisto.base.arrays import is_traced
from jaxhisto.base.sharding import to_host
from jaxhisto.mesh.bounds import Box


def finite_array(name: str, value: Any) -> np.ndarray:
    """`value` in NumPy: in float32 if it came so, and else in float64 whatever JAX has on."""
    if is_traced(value):
        raise TypeError(
            f"{name} cannot be traced by JAX; make this call outside jit, vmap and grad. "
            "Only calling a Rays on a field, and its adjoint, work under them"
        )
    real_array(name, value)
    array = to_host(value)
    array = array.astype(np.float32 if array.dtype == np.float32 else np.float64)
    if not (finite := np.isfinite(array)).all():
        at = np.argwhere(~finite)[0].tolist()
        raise ValueError(
            f"{name}{at or ''} is {array[*at]}, expected a finite number; mend it, or leave it out"
        )
    return array


def checked_ends(starts: Any, ends: Any, coordinates: int) -> tuple[np.ndarray, np.ndarray]:
    """Both in one shape (..., coordinates), with no ray of no length."""
    starts, ends = finite_array("starts", starts), finite_array("ends", ends)
    for name, array in (("starts", starts), ("ends", ends)):
        if array.shape[-1:] != (coordinates,) or not array.size:
            raise ValueError(
                f"{name} must have shape (rays, {coordinates}), with as many coordinates as the "
                f"mesh and at least one ray, got {array.shape}"
            )
    try:
        starts, ends = np.broadcast_arrays(starts, ends)
    except ValueError:
        raise ValueError(
            f"starts has shape {starts.shape} and ends {ends.shape}; give as many of each, "
            "or one point that all rays share"
        ) from None
    if (is_point := (starts == ends).all(axis=-1)).any():
        at = np.argwhere(is_point)[0].tolist()
        raise ValueError(
            f"ray {at or [0]} has no length: it starts and ends at {starts[*at].tolist()}; "
            "give two different points, or leave it out"
        )
    return starts, ends


def all_miss(starts: np.ndarray, ends: np.ndarray, box: Box) -> ValueError:
    """The error for rays of which none meets a mesh in that `box`."""
    rays = Box.of_points(np.stack([starts, ends]))
    return ValueError(
        f"every ray misses the mesh: the rays lie within {rays.text(9)}, and the mesh within "
        f"{box.text(9)}; check that both have the same units, origin and order of axes"
    )


def positive_array(name: str, value: Any) -> np.ndarray:
    """`value` in float64, with every entry above zero."""
    real_array(name, value)
    if not (array := to_host(value).astype(float)).size or not (array > 0).all():
        raise ValueError(f"{name} must be above zero, got {array.min(initial=0):g}")
    return array


def checked_bounds(bounds: Any) -> tuple[float, float]:
    """The lower and the upper bound, infinite where there is none."""
    try:
        lower, upper = (None, None) if bounds is None else bounds
        lower = -np.inf if lower is None else float(lower)
        upper = np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise ValueError(
            f"bounds must be (lower, upper), each a number or None, the lower first; got {bounds!r}"
        )
    return lower, upper
