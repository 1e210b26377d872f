"""Run a kernel over a mesh's cells, a block at a time, on every device that holds some."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_staged
from jaxhisto.base.sharding import AXIS, BY_CELL, EVERYWHERE, Layout, device_count, replicate
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.blocks import each_block, marked_blocks, put_back

#: A mesh of more chunks than this is worth a program of its own, which needs less memory.
_MOST_LOOSE_CHUNKS = 16
_NUMBERS_IN_CHUNK = 1 << 22


class Detour(NamedTuple):
    """Another kernel for some of the cells, with results of the same kind."""

    #: A flag for each stored cell.
    marked: jax.Array
    kernel: jax.tree_util.Partial
    block: int


class _Plan(NamedTuple):
    """Cells are gathered a chunk at a time, and a chunk is a whole number of blocks."""

    block: int
    blocks_in_chunk: int
    layout: Layout
    total: bool
    detour_block: int | None

    @property
    def chunk(self) -> int:
        return self.block * self.blocks_in_chunk


def block_size(numbers_per_cell: int) -> int:
    """How many cells to take at once on this back end: a power of two."""
    return 1 << max(0, (_numbers_in_block() // max(numbers_per_cell, 64)).bit_length() - 1)


def _numbers_in_block() -> int:
    if jax.default_backend() != "cpu":
        return _NUMBERS_IN_CHUNK
    # A device for each core wants a block in its cache; a lone one, enough to share out.
    return 1 << (17 if jax.local_device_count() > 1 else 20)


def walk(
    kernel: jax.tree_util.Partial,
    mesh: Mesh,
    *rows: jax.Array,
    block: int,
    total: bool = False,
    detour: Detour | None = None,
) -> Any:
    """Apply `kernel(Block, *rows of the block)` to all cells, `block` at a time.

    `rows`, and the kernel's results, have a row for each of the mesh's stored cells. With
    `total` the results are summed over the blocks instead. Reverse mode recomputes each block.
    """
    marked, other_kernel, other_block = detour or (None, None, None)
    plan = _Plan(block, _NUMBERS_IN_CHUNK // _numbers_in_block(), mesh._layout, total, other_block)
    kernels = jax.tree.map(partial(replicate, layout=plan.layout), (kernel, other_kernel))
    inputs = marked, rows
    stored = len(mesh._rows) // device_count(plan.layout)
    if is_staged() or stored > _MOST_LOOSE_CHUNKS * plan.chunk:
        blocks = min(plan.blocks_in_chunk, -(-stored // block))
        plan = plan._replace(block=min(block, stored), blocks_in_chunk=blocks)
        return _whole(plan, kernels, mesh, inputs)
    # Chunks have one shape whatever the mesh, so the kernel compiles once for all small meshes.
    chunks = _split(plan, mesh, inputs)
    return _join(plan, stored, [_one(plan, kernels, chunk) for chunk in chunks])


@partial(jax.jit, static_argnums=0)
def _whole(plan: _Plan, kernels: Any, mesh: Mesh, rows: Any) -> Any:
    def on_device(shared: Any, cells: jax.Array, rows: Any) -> Any:
        kernels, points = shared

        @jax.checkpoint
        def process(chunk: Any) -> Any:
            return _process(plan, kernels, _gather(points, *chunk))

        results = jax.lax.map(process, _chunked(plan, mesh.n_cells, cells, rows))
        return _merge(plan, len(cells), results)

    results = _on_each_device(plan, on_device, (kernels, mesh.points), mesh._rows, rows)
    return _sum_over_devices(plan, results)


@partial(jax.jit, static_argnums=0)
def _split(plan: _Plan, mesh: Mesh, rows: Any) -> list[Any]:
    def on_device(points: jax.Array, cells: jax.Array, rows: Any) -> list[Any]:
        chunks = _chunked(plan, mesh.n_cells, cells, rows)
        return [
            _gather(points, *jax.tree.map(lambda array, at=index: array[at], chunks))
            for index in range(len(chunks[0]))
        ]

    return _on_each_device(plan, on_device, mesh.points, mesh._rows, rows)


@partial(jax.jit, static_argnums=0)
def _one(plan: _Plan, kernels: Any, chunk: Any) -> Any:
    return _on_each_device(plan, partial(_process, plan), kernels, chunk)


@partial(jax.jit, static_argnums=(0, 1))
def _join(plan: _Plan, stored: int, results: list[Any]) -> Any:
    def on_device(_: None, results: list[Any]) -> Any:
        return _merge(plan, stored, jax.tree.map(lambda *parts: jnp.stack(parts), *results))

    return _sum_over_devices(plan, _on_each_device(plan, on_device, None, results))


def _on_each_device(plan: _Plan, function: Callable[..., Any], shared: Any, *split: Any) -> Any:
    if plan.layout is None:
        return function(shared, *split)
    specs = (EVERYWHERE, *(BY_CELL for _ in split))
    spread = jax.shard_map(
        function, mesh=plan.layout, in_specs=specs, out_specs=BY_CELL, check_vma=False
    )
    return spread(shared, *split)


def _chunked(plan: _Plan, n_cells: int, cells: jax.Array, rows: Any) -> tuple[Any, ...]:
    """One device's arrays, as (chunks, blocks, cells, ...), and which blocks and cells count."""
    stored = len(cells)
    filler = -stored % plan.chunk

    def fold(array: jax.Array, mode: str = "constant") -> jax.Array:
        array = jnp.pad(array, [(0, filler)] + [(0, 0)] * (array.ndim - 1), mode)
        return array.reshape(-1, plan.blocks_in_chunk, plan.block, *array.shape[1:])

    first = 0 if plan.layout is None else jax.lax.axis_index(AXIS) * stored
    real = fold(first + jnp.arange(stored, dtype=np.int32) < n_cells)
    used = fold(jnp.ones(stored, dtype=bool))[..., 0]
    return used, real, fold(cells, "edge"), jax.tree.map(fold, rows)


def _gather(
    points: jax.Array, used: jax.Array, real: jax.Array, cells: jax.Array, rows: Any
) -> Any:
    return used, real, points.at[cells].get(mode="fill", wrap_negative_indices=False), rows


def _process(plan: _Plan, kernels: Any, chunk: Any) -> Any:
    used, real, corners, (marked, rows) = chunk
    if plan.detour_block is None:
        return each_block(kernels[0], used, real, corners, rows)
    usual = each_block(kernels[0], used, real & ~marked, corners, rows)
    other = marked_blocks(kernels[1], plan.detour_block, marked, real, corners, rows)
    if plan.total:
        return jax.tree.map(lambda *both: jnp.concatenate(both), usual, other)
    return put_back(other, marked, usual)


def _merge(plan: _Plan, stored: int, results: Any) -> Any:
    """Results of shape (chunks, blocks, ...) as one device's rows, or as its one sum."""
    if plan.total:
        return jax.tree.map(lambda array: array.sum(axis=(0, 1))[None], results)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[3:])[:stored], results)


def _sum_over_devices(plan: _Plan, results: Any) -> Any:
    return jax.tree.map(lambda array: array.sum(axis=0), results) if plan.total else results
