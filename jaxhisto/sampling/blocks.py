"""A kernel on one chunk of cells, a block at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.types import Array, Corners, PyTree
from jaxhisto.sampling.geometry import Block


class Output(NamedTuple):
    """What a kernel gives for a block, and a walk for the mesh."""

    #: Arrays with a row for each cell.
    rows: PyTree = None
    #: Arrays that are added up over the blocks.
    sums: PyTree = None


class Chunk(NamedTuple):
    """Cells that one device takes at once. Every array but a frame has a row for each."""

    #: A `Block` if the mesh is known.
    cells: Corners | Block
    #: The number of the pass that takes the cell, or −1 for none.
    route: Array
    #: The kernel's other arguments.
    rows: tuple[PyTree, ...]
    #: Those of the cells that the pass at hand takes, and then −1; if the host has found them.
    places: Array | None = None


def parts_of(chunk: Chunk, take: Callable[[jax.Array, int], jax.Array]) -> Chunk:
    """`take(array, the axis of its cells)` for each array."""

    def part(node: Any) -> Any:
        if isinstance(node, Block):
            return Block._make(take(array, array.ndim - 1) for array in node)
        return take(node, 0)

    return jax.tree.map(part, chunk, is_leaf=lambda node: isinstance(node, Block))


def taken(places: jax.Array, array: jax.Array, axis: int) -> jax.Array:
    """The cells at `places` along the first or the last `axis`."""
    if axis == 0:
        return array.take(places, 0, mode="clip")
    # Number by number. XLA would lay whole columns out cell by cell, and f's loop would stride.
    starts = np.arange(0, array.size, array.shape[-1], dtype=np.int32)
    return array.ravel().take(starts.reshape(*array.shape[:-1], 1) + places, mode="clip")


def on_counted(kernel: Partial, block: Chunk, counted: jax.Array) -> Output:
    """The kernel on a block, in which only the `counted` cells have a volume."""
    if isinstance(cells := block.cells, Block):
        cells = cells._replace(frame=jax.lax.optimization_barrier(cells.frame))
    else:
        cells = Block.of(cells)
    return kernel(cells._replace(volumes=jnp.where(counted, cells.volumes, 0)), *block.rows)


def in_place(kernel: Partial, size: int, chunk: Chunk) -> Output:
    """The kernel on the cells of route 0, in blocks of `size`, which must divide the chunk."""
    blocks = parts_of(chunk, partial(_folded, size))
    return _each_block(kernel, blocks, blocks.route == 0)


def gathered(kernel: Partial, size: int, number: int, chunk: Chunk, rows: PyTree) -> Output:
    """The kernel on the cells of route `number`, moved to the front to fill blocks of `size`.

    The other cells keep their `rows`, or get zeros if there are none.
    """
    marked = chunk.route == number
    size = min(size, marked.size)
    places = np.arange(-(-marked.size // size) * size, dtype=np.int32).reshape(-1, size)
    picked = jnp.flatnonzero(marked, size=places.size, fill_value=jnp.argmax(marked))
    blocks = parts_of(parts_of(chunk, partial(taken, picked)), partial(_folded, size))
    output = _each_block(kernel, blocks, places < marked.sum(dtype=np.int32))
    rank = jnp.maximum(jnp.cumsum(marked, dtype=np.int32) - 1, 0)

    def put_back(result: jax.Array, other: jax.Array | None = None) -> jax.Array:
        own = jnp.expand_dims(marked, range(1, result.ndim))
        return jnp.where(own, result[rank], jnp.zeros((), result.dtype) if other is None else other)

    others = () if rows is None else (rows,)
    return output._replace(rows=jax.tree.map(put_back, output.rows, *others))


def _folded(size: int, array: jax.Array, axis: int) -> jax.Array:
    shape = *array.shape[:axis], -1, size, *array.shape[axis + 1 :]
    return jnp.moveaxis(array.reshape(shape), axis, 0)


def _each_block(kernel: Partial, blocks: Chunk, counted: Array) -> Output:
    """The kernel on each block that has a `counted` cell, and zeros for the others."""
    run = jax.checkpoint(partial(on_counted, kernel))

    def skip(block: Chunk, counted: jax.Array) -> Output:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(run, block, counted))

    # Without this checkpoint, reverse mode keeps a copy of the kernel's arrays for each block.
    step = jax.checkpoint(lambda each: jax.lax.cond(each[0], run, skip, *each[1:]))
    rows, sums = jax.lax.map(step, (any_in_batch(counted.any(axis=1)), blocks, counted))
    return Output(
        jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), rows),
        jax.tree.map(lambda array: array.sum(axis=0, dtype=array.dtype), sums),
    )


@jax.custom_batching.custom_vmap
def any_in_batch(flags: jax.Array) -> jax.Array:
    """Under vmap, one set of flags for the whole batch; with a set each, nothing can be skipped."""
    return flags


@any_in_batch.def_vmap
def _(size: int, batched: list[bool], flags: jax.Array) -> tuple[jax.Array, bool]:
    return any_in_batch(flags.any(axis=0)), False
