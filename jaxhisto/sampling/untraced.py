"""The loops of `blocks`, for a walk that nothing differentiates or batches.

Reverse mode needs a loop of fixed length. These end at the last cell of the pass, and write each
block's rows straight into place, so they cost little beyond the kernel.
"""

import operator
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxhisto.base.types import PyTree
from jaxhisto.sampling.blocks import Chunk, Output, on_counted, parts_of, taken

#: For a block's index: its cells, which of them count, and what puts its rows among the others.
_Step = tuple[Chunk, jax.Array, Callable[[jax.Array, jax.Array], jax.Array]]


def in_place(kernel: Partial, size: int, chunk: Chunk) -> Output:
    """As `blocks.in_place`."""
    marked = chunk.route == 0

    def step(index: jax.Array) -> _Step:
        start = index * size
        block = parts_of(chunk, lambda a, axis: jax.lax.dynamic_slice_in_dim(a, start, size, axis))
        put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return block, block.route == 0, put

    end = jnp.where(marked, jnp.arange(1, len(marked) + 1, dtype=jnp.int32), 0).max()
    return _loop(kernel, step, -(-end // size), len(marked), None)


def gathered(kernel: Partial, size: int, number: int, chunk: Chunk, rows: PyTree) -> Output:
    """As `blocks.gathered`."""
    length = len(chunk.route)
    size = min(size, length)
    if (places := chunk.places) is None:
        places = jnp.flatnonzero(chunk.route == number, size=length, fill_value=-1)
    places = jnp.pad(places, (0, -length % size), constant_values=-1).reshape(-1, size)

    def step(index: jax.Array) -> _Step:
        own = places[index]
        counted = own >= 0
        read, written = jnp.where(counted, own, own[0]), jnp.where(counted, own, length)
        block = parts_of(chunk, partial(taken, read))
        return block, counted, lambda rows, new: rows.at[written].set(new, mode="drop")

    return _loop(kernel, step, (places[:, 0] >= 0).sum(dtype=jnp.int32), length, rows)


def _loop(
    kernel: Partial, step: Callable[[jax.Array], _Step], count: jax.Array, length: int, rows: PyTree
) -> Output:
    run = jax.jit(on_counted)  # so that it is traced once

    def advance(index: jax.Array, before: Output) -> Output:
        block, counted, put = step(index)
        own = run(kernel, block, counted)
        return Output(
            jax.tree.map(put, before.rows, own.rows),
            jax.tree.map(operator.add, before.sums, own.sums),
        )

    kinds = jax.eval_shape(lambda: run(kernel, *step(count)[:2]))
    if rows is None:
        rows = jax.tree.map(lambda row: jnp.zeros((length, *row.shape[1:]), row.dtype), kinds.rows)
    start = Output(rows, jax.tree.map(jnp.zeros_like, kinds.sums))
    return jax.lax.fori_loop(jnp.zeros_like(count), count, advance, start)
