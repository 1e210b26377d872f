"""How arrays with a row for each cell are spread over devices."""

from collections.abc import Sequence
from functools import partial
from math import gcd
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

from jaxhisto.base.arrays import is_traced

AXIS = "cells"
BY_CELL = PartitionSpec(AXIS)
EVERYWHERE = PartitionSpec()

#: The devices that share the cells, or None for JAX's own choice of one device.
Layout = jax.sharding.Mesh | None


def choose_layout(devices: Sequence[Any] | None) -> Layout:
    """The layout over `devices`; by default all of them, unless `jax.default_device` is set."""
    if devices is None:
        if jax.config.jax_default_device is not None or jax.device_count() == 1:  # type: ignore[attr-defined]
            return None
        devices = jax.devices()
    if not isinstance(devices, Sequence) or not devices:
        raise ValueError(f"devices must be a list like jax.devices()[:2], got {devices!r}")
    return jax.sharding.Mesh(np.array(devices), (AXIS,))


def devices_of(layout: Layout) -> list[Any] | None:
    """What to give `Mesh` for this layout."""
    return None if layout is None else list(layout.devices.flat)


def device_count(layout: Layout) -> int:
    """How many devices share the cells."""
    return 1 if layout is None else layout.size


def spread(rows: Any, layout: Layout) -> jax.Array:
    """Give each device an equal run of `rows`, repeating the last row to fill the last run."""
    padding = -len(rows) % device_count(layout)
    if padding:
        pad = np.pad if isinstance(rows, np.ndarray) else jnp.pad
        rows = pad(rows, [(0, padding)] + [(0, 0)] * (rows.ndim - 1), mode="edge")
    return _place(rows, layout, BY_CELL)


def trim(rows: jax.Array, count: int, axis: int, layout: Layout) -> jax.Array:
    """The first `count` of spread `rows`, in as many parts as divide both it and the devices.

    JAX has no array of unequal parts, so if the two share no factor each device gets all rows.
    """
    if layout is None or is_traced(rows):
        return _first(rows, count, axis, None)
    devices = layout.devices.reshape(gcd(count, layout.size), -1)
    spec = PartitionSpec(*[None] * axis, AXIS)
    parts = NamedSharding(jax.sharding.Mesh(devices, (AXIS, "copies")), spec)
    with jax.core.eval_context():
        return _first(rows, count, axis, parts)


def replicate(array: Any, layout: Layout) -> jax.Array:
    """Give each device the whole of `array`."""
    return _place(array, layout, EVERYWHERE)


def to_host(array: Any) -> np.ndarray:
    """The whole of `array` in NumPy. Across machines, every process must make this call."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        return multihost_utils.process_allgather(array, tiled=True)
    return np.asarray(jax.device_get(array))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _first(rows: jax.Array, count: int, axis: int, parts: NamedSharding | None) -> jax.Array:
    rows = jax.lax.slice_in_dim(rows, 0, count, axis=axis)
    return rows if parts is None else jax.lax.with_sharding_constraint(rows, parts)


def _place(array: Any, layout: Layout, spec: PartitionSpec) -> jax.Array:
    sharding = None if layout is None else NamedSharding(layout, spec)
    if is_traced(array):
        return array if sharding is None else jax.lax.with_sharding_constraint(array, sharding)
    # A mesh built from NumPy inside a traced function stays concrete.
    with jax.ensure_compile_time_eval():
        if not isinstance(array, np.ndarray):
            return jax.device_put(array, sharding)
        # A CPU device may alias NumPy's memory, which the caller is free to change later.
        if sharding is None or sharding.is_fully_addressable:
            return jax.device_put(array.copy(), sharding)
        return jax.make_array_from_callback(array.shape, sharding, lambda at: array[at].copy())
