"""How arrays with a row for each cell are padded, and spread over devices."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from math import gcd
from typing import Any, Self

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

from jaxhisto.base.arrays import is_traced, namespace
from jaxhisto.base.types import Array, PyTree, Shape, Stored

_AXIS = "cells"
_MOST_REMEMBERED_BYTES = 1 << 16
_BY_CELL, _EVERYWHERE = PartitionSpec(_AXIS), PartitionSpec()
#: Of arrays on other devices, such as an image in f, for as long as those live.
_copies: dict[Hashable, jax.Array] = {}


@dataclass(frozen=True)
class Devices:
    """The devices that share the cells. Without a `grid`, JAX's own choice of one."""

    grid: jax.sharding.Mesh | None = None

    @classmethod
    def chosen(cls, devices: Sequence[Any] | None) -> Self:
        """Those that a user lists; by default all, unless `jax.default_device` is set."""
        if devices is None:
            if jax.config.jax_default_device is not None or jax.device_count() == 1:  # type: ignore[attr-defined]
                return cls()
            devices = jax.devices()
        if not isinstance(devices, Sequence) or not devices:
            raise ValueError(f"devices must be a list like jax.devices()[:2], got {devices!r}")
        return cls(jax.sharding.Mesh(np.array(devices), (_AXIS,)))

    def listed(self) -> list[Any] | None:
        """The inverse of `chosen`."""
        return None if self.grid is None else list(self.grid.devices.flat)

    @property
    def count(self) -> int:
        return 1 if self.grid is None else self.grid.size

    def replicate(self, tree: PyTree) -> PyTree:
        """Give each device the whole of each array."""
        return jax.tree.map(partial(self._place, _EVERYWHERE), tree)

    def constants(self, tree: PyTree) -> PyTree:
        """As `replicate`, for arrays that come again: JAX's, or a small one, is sent only once."""
        return jax.tree.map(partial(self._constant, _EVERYWHERE), tree)

    def spread_constant(self, rows: Array) -> Stored:
        """Likewise `spread`, for `rows` that split evenly."""
        return self._constant(_BY_CELL, rows)

    def spread(self, rows: Array) -> Stored:
        """Give each device an equal run of `rows`, repeating the last row to fill the last run."""
        if padding := -len(rows) % self.count:
            rows = namespace(rows).pad(rows, [(0, padding)] + [(0, 0)] * (rows.ndim - 1), "edge")
        return self._place(_BY_CELL, rows)

    def hand_over(self, rows: np.ndarray) -> Stored:
        """As `spread`, with no copy, for `rows` that split evenly and are never changed again."""
        # JAX would take the callback's arrays for a transfer that nobody asked for.
        with jax.ensure_compile_time_eval(), jax.transfer_guard_host_to_device("allow"):
            if self.grid is None:
                return jax.device_put(rows)
            by_cell = NamedSharding(self.grid, _BY_CELL)
            return jax.make_array_from_callback(rows.shape, by_cell, rows.__getitem__)

    def host_runs(self, rows: Stored) -> list[np.ndarray]:
        """Each device's run of `rows` in NumPy; from a CPU with no copy."""
        if self.grid is None or not rows.is_fully_addressable or rows.is_fully_replicated:
            return np.split(to_host(rows), self.count)
        shards = sorted(rows.addressable_shards, key=lambda shard: shard.index[0].start)
        return jax.device_get([shard.data for shard in shards])

    def on_each(self, function: Callable[..., PyTree], shared: PyTree, *spread: PyTree) -> PyTree:
        """`function(shared, *one device's rows)` on every device; its results are rows again."""
        if self.grid is None:
            return function(shared, *spread)
        specs = (_EVERYWHERE, *(_BY_CELL for _ in spread))
        return jax.shard_map(
            function, mesh=self.grid, in_specs=specs, out_specs=_BY_CELL, check_vma=False
        )(shared, *spread)

    def _constant(self, spec: PartitionSpec, array: Any) -> jax.Array:
        if isinstance(array, jax.Array) and not is_traced(array):
            return self._copy_of(spec, array)
        if not isinstance(array, np.ndarray) or array.nbytes > _MOST_REMEMBERED_BYTES:
            return self._place(spec, array)
        settings = jax.dtypes.canonicalize_dtype(array.dtype), jax.config.jax_default_device  # type: ignore[attr-defined]
        return self._remembered(spec, array.tobytes(), array.dtype, array.shape, settings)

    def _copy_of(self, spec: PartitionSpec, array: jax.Array) -> jax.Array:
        key = self, spec, id(array)
        if key in _copies:
            return _copies[key]
        if (copy := self._place(spec, array)) is not array:
            _copies[key] = copy
            weakref.finalize(array, _copies.pop, key, None)
        return copy

    @lru_cache(maxsize=256)  # noqa: B019, since a `Devices` is a small value
    def _remembered(
        self, spec: PartitionSpec, data: bytes, dtype: np.dtype, shape: Shape, _: Hashable
    ) -> jax.Array:
        return self._place(spec, np.frombuffer(data, dtype).reshape(shape))

    def _place(self, spec: PartitionSpec, array: Any) -> jax.Array:
        sharding = None if self.grid is None else NamedSharding(self.grid, spec)
        if is_traced(array):
            if self.grid is None:
                return array
            # From a caller's explicit mesh, only this lets a gradient find its way back.
            if jax.typeof(array).sharding.mesh.explicit_axes:
                array = jax.sharding.reshard(array, NamedSharding(self.grid, _EVERYWHERE))
            return jax.lax.with_sharding_constraint(array, sharding)
        if isinstance(array, jax.Array) and sharding in (None, array.sharding):
            return array
        # A mesh built from NumPy inside a traced function stays concrete.
        with jax.ensure_compile_time_eval():
            if not isinstance(array, np.ndarray):
                return jax.device_put(array, sharding)
            # A CPU device may alias NumPy's memory, which the caller is free to change later.
            if sharding is None or sharding.is_fully_addressable:
                return jax.device_put(array.copy(), sharding)
            return jax.make_array_from_callback(array.shape, sharding, lambda at: array[at].copy())


@dataclass(frozen=True)
class Layout:
    """How a mesh's rows are stored: the last is repeated `padding` times, to split them evenly."""

    devices: Devices
    padding: int

    def is_real(self, stored: int, xp: Any = np) -> Array:
        """Which of so many `stored` rows are not padding."""
        return xp.concatenate([xp.ones(stored - self.padding, bool), xp.zeros(self.padding, bool)])

    def unpadded(self, rows: Stored, axis: int = 0) -> jax.Array:
        """`rows` less the padding, in as many parts as divide both their number and the devices.

        JAX has no array of unequal parts, so if the two share no factor each device gets all rows.
        """
        if not self.padding:
            return rows
        count, axis, grid = rows.shape[axis] - self.padding, axis % rows.ndim, self.devices.grid
        if grid is None or is_traced(rows):
            return _first(rows, count, axis, None)
        parts = jax.sharding.Mesh(grid.devices.reshape(gcd(count, grid.size), -1), (_AXIS, "copy"))
        with jax.core.eval_context():
            spec = PartitionSpec(*[None] * axis, _AXIS)
            return _first(rows, count, axis, NamedSharding(parts, spec))

    def on_host(self, rows: Array, axis: int = 0) -> np.ndarray:
        """As `unpadded`, in NumPy, with no copy on any device."""
        rows = to_host(rows)
        return np.split(rows, [rows.shape[axis] - self.padding], axis)[0]


def local_copy(tree: PyTree) -> PyTree:
    """Replicated arrays, as they are on one of this process's devices."""
    return jax.tree.map(lambda a: a.addressable_data(0) if isinstance(a, jax.Array) else a, tree)


def to_host(array: Any) -> np.ndarray:
    """The whole of `array` in NumPy. Across machines, every process must make this call."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        with jax.core.eval_context():
            return multihost_utils.process_allgather(array, tiled=True)
    return np.asarray(jax.device_get(array))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _first(rows: jax.Array, count: int, axis: int, parts: NamedSharding | None) -> jax.Array:
    rows = jax.lax.slice_in_dim(rows, 0, count, axis=axis)
    return rows if parts is None else jax.lax.with_sharding_constraint(rows, parts)
