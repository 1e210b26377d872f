"""A kernel on one chunk of cells, whose arrays have the shape (blocks, cells, ...)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.mesh.checks import triple_product


class Block(NamedTuple):
    """Some cells. Those that only fill the block repeat a real one and have no volume."""

    #: (cells, 4, 3)
    corners: jax.Array
    #: (cells,)
    volumes: jax.Array


def each_block(kernel: Any, used: jax.Array, *blocks: Any) -> Any:
    """The kernel on each block that is `used`, and zeros for the others."""

    @jax.checkpoint
    def run(real: jax.Array, corners: jax.Array, rows: Any) -> Any:
        volumes = jnp.where(real, abs(triple_product(corners.T)) / 6, 0)
        return kernel(Block(corners, volumes), *rows)

    def skip(*block: Any) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(run, *block))

    # Without this checkpoint, reverse mode keeps a copy of the kernel's arrays for each block.
    step = jax.checkpoint(lambda block: jax.lax.cond(block[0], run, skip, *block[1]))
    return jax.lax.map(step, (used, blocks))


def marked_blocks(kernel: Any, size: int, marked: jax.Array, *blocks: Any) -> Any:
    """As `each_block`, with the `marked` cells moved to the front, in blocks of `size`."""
    size = min(size, marked.size)
    places = np.arange(-(-marked.size // size) * size, dtype=np.int32).reshape(-1, size)
    count = marked.sum(dtype=np.int32)
    picked = jnp.flatnonzero(marked, size=places.size, fill_value=jnp.argmax(marked))
    real, corners, rows = _take(blocks, picked.reshape(places.shape))
    used = places[:, 0] < _most_in_batch(count)
    return each_block(kernel, used, real & (places < count), corners, rows)


def put_back(results: Any, marked: jax.Array, others: Any) -> Any:
    """The `results` of `marked_blocks` in their cells' places, and `others` elsewhere."""

    def choose(result: jax.Array, other: jax.Array) -> jax.Array:
        return jnp.where(jnp.expand_dims(marked, range(2, other.ndim)), result, other)

    rank = jnp.maximum(jnp.cumsum(marked, dtype=np.int32) - 1, 0).reshape(marked.shape)
    return jax.tree.map(choose, _take(results, rank), others)


def _take(arrays: Any, cells: jax.Array) -> Any:
    """Of arrays (blocks, cells, ...), the `cells` that are counted through all blocks."""
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[cells], arrays)


@jax.custom_batching.custom_vmap
def _most_in_batch(count: jax.Array) -> jax.Array:
    """Under vmap, one count for the whole batch; with one each, no block could be skipped."""
    return count


@_most_in_batch.def_vmap
def _(size: int, batched: Any, counts: jax.Array) -> tuple[jax.Array, bool]:
    return _most_in_batch(counts.max(initial=0)), False
