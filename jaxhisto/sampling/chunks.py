"""A mesh's rows cut into chunks of one size, each with a run of cells for every device."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced, namespace
from jaxhisto.base.sharding import Devices, to_host
from jaxhisto.base.types import Array, Corners, PyTree, Stored
from jaxhisto.mesh.mesh import Mesh, layout_of, stored_cells
from jaxhisto.sampling.blocks import Chunk
from jaxhisto.sampling.geometry import Block

#: Each concrete mesh's chunks, by their size.
_known_chunks: WeakKeyDictionary[Mesh, dict[int, list[Chunk]]] = WeakKeyDictionary()


class Plan(NamedTuple):
    """How a mesh is cut."""

    devices: Devices
    #: Each device takes so many cells at a time.
    chunk: int
    #: The cells that each device stores.
    stored: int


def chunks_of(plan: Plan, mesh: Mesh) -> list[Chunk]:
    """The mesh's cells, all on route 0 and with no rows."""

    def on_devices(vertices: Array, route: Array) -> Chunk:
        runs = [Block.of(points.take(run, 0)) for run in np.split(vertices, plan.devices.count)]
        cells = jax.tree.map(lambda *arrays: np.concatenate(arrays), *runs)
        return jax.tree.map(plan.devices.hand_over, Chunk(cells, route, ()))

    if is_traced(mesh):
        corners = _gather_chunks(plan, mesh.points, stored_cells(mesh))
        routes = map(plan.devices.spread_constant, cut(plan, full_route(mesh, None), -1))
        return [Chunk(cells, route, ()) for cells, route in zip(corners, routes, strict=True)]
    known = _known_chunks.setdefault(mesh, {})
    if plan.chunk not in known:
        points, vertices = to_host(mesh.points), cut(plan, to_host(stored_cells(mesh)))
        known[plan.chunk] = [*map(on_devices, vertices, cut(plan, full_route(mesh, None), -1))]
    return known[plan.chunk]


def full_route(mesh: Mesh, route: Array | None, xp: Any = np) -> Array:
    """The `route`, or else 0, for the mesh's real cells; and −1 for its padding."""
    real = layout_of(mesh).is_real(len(stored_cells(mesh)), xp)
    numbers = np.int8(0) if route is None else route.astype(np.int8)
    return namespace(real, route).where(real, numbers, np.int8(-1))


def places_of(plan: Plan, marked: np.ndarray) -> Stored:
    """A chunk's `places`, for its `marked` cells."""
    places = np.full((plan.devices.count, plan.chunk), -1, np.int32)
    for row, run in zip(places, np.split(marked, len(places)), strict=True):
        row[: np.count_nonzero(run)] = np.flatnonzero(run)
    return plan.devices.hand_over(places.ravel())


def gather(points: jax.Array, cells: jax.Array) -> Corners:
    """The corners of these cells."""
    return points.at[cells].get(mode="fill", wrap_negative_indices=False)


def fold(plan: Plan, run: Array, fill: int | None = None) -> Array:
    """One device's rows as (chunks, cells, ...), filled up with `fill` or with the last row."""
    xp, shape = namespace(run), (-len(run) % plan.chunk, *run.shape[1:])
    filler = xp.broadcast_to(run[-1] if fill is None else np.array(fill, run.dtype), shape)
    return xp.concatenate([run, filler]).reshape(-1, plan.chunk, *run.shape[1:])


def cut(plan: Plan, stored: Array, fill: int | None = None) -> list[Array]:
    """The chunks of `stored` rows, filled up as by `fold`."""
    if not isinstance(stored, np.ndarray):
        return _cut_on_devices(plan, stored, fill)
    runs = [fold(plan, run, fill) for run in np.split(stored, plan.devices.count)]
    return [np.concatenate(chunks) for chunks in zip(*runs, strict=True)]


@partial(jax.jit, static_argnums=0)
def join(plan: Plan, chunks: Sequence[PyTree]) -> PyTree:
    """The inverse of `cut`, for trees of arrays."""

    def on_device(_: None, chunks: Sequence[PyTree]) -> PyTree:
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[: plan.stored], *chunks)

    return plan.devices.on_each(on_device, None, chunks)


def join_on_host(plan: Plan, chunks: Sequence[PyTree]) -> PyTree:
    """As `join`, in NumPy."""

    def joined(*parts: jax.Array) -> np.ndarray:
        runs = zip(*map(plan.devices.host_runs, parts), strict=True)
        last = plan.stored - (len(parts) - 1) * plan.chunk
        return np.concatenate([part for *full, rest in runs for part in (*full, rest[:last])])

    return jax.tree.map(joined, *chunks)


@partial(jax.jit, static_argnums=0)
def _gather_chunks(plan: Plan, points: jax.Array, cells: Stored) -> list[Corners]:
    def on_device(points: jax.Array, cells: jax.Array) -> list[Corners]:
        return [gather(points, chunk) for chunk in fold(plan, cells)]

    return plan.devices.on_each(on_device, points, cells)


@partial(jax.jit, static_argnums=(0, 2))
def _cut_on_devices(plan: Plan, stored: Stored, fill: int | None) -> list[jax.Array]:
    def on_device(_: None, run: jax.Array) -> list[jax.Array]:
        starts = range(0, plan.stored, plan.chunk)
        return [fold(plan, run[start : start + plan.chunk], fill)[0] for start in starts]

    return plan.devices.on_each(on_device, None, stored)
