"""What is done with f's samples: a feature gives the nodes and the arithmetic, and no more."""

from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.sharding import Devices
from jaxhisto.base.types import Nodes, PyTree, Samples, Shape
from jaxhisto.mesh.mesh import layout_of, separate_cells
from jaxhisto.sampling.blocks import Block, Output
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.walk import MOST_LOOSE_CELLS, Pass, block_size, walk


class Sampled(NamedTuple):
    """A block of cells, with f's samples at each of a consumer's sets of nodes."""

    block: Block
    values: list[Samples]
    #: Of f's value at one point.
    shape: Shape

    def row_volumes(self) -> jax.Array:
        """The volume of the cell that each row of the samples belongs to."""
        return jnp.repeat(self.block.volumes, prod(self.shape))

    def by_cell(self, rows: jax.Array) -> jax.Array:
        """(cells × components, ...) as (cells, components, ...)."""
        return rows.reshape(len(self.block.volumes), -1, *rows.shape[1:])


class Consumer(NamedTuple):
    """`kernel(Sampled, *rows of the block)` gives an `Output`, from samples at `nodes`."""

    nodes: tuple[Nodes, ...]
    kernel: Partial


class Tally(NamedTuple):
    """The sums of a walk with a consumer."""

    own: PyTree
    #: How many cells have rows that are not finite.
    broken: jax.Array


def pass_of(f: OneOf, consumer: Consumer) -> Pass:
    """The pass that samples `f` for `consumer`. Its sums are a `Tally`."""
    numbers = max(map(len, consumer.nodes)) * prod(f.functions[0].shape)
    return Pass(Partial(_consume, f, consumer), block_size(numbers))


def rows_of_cells(f: OneOf, consumer: Consumer, corners: np.ndarray, devices: Devices) -> PyTree:
    """The consumer's rows for some cells, in NumPy. No number of cells needs a new compilation."""
    parts = []
    for start in range(0, len(corners), MOST_LOOSE_CELLS):
        mesh = separate_cells(corners[start : start + MOST_LOOSE_CELLS], devices)
        rows = walk([pass_of(f, consumer)], mesh, on_host=True).rows
        parts.append(jax.tree.map(layout_of(mesh).on_host, rows))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _consume(f: OneOf, consumer: Consumer, block: Block, *rows: jax.Array) -> Output:
    def in_precision(array: jax.Array) -> jax.Array:
        is_float = jnp.issubdtype(array.dtype, jnp.floating)
        return array.astype(block.volumes.dtype) if is_float else array

    nodes, kernel = jax.tree.map(in_precision, consumer)
    output = kernel(Sampled(block, f.sample(block.corners, nodes), f.functions[0].shape), *rows)
    broken = jnp.zeros(len(block.volumes), bool)
    for result in jax.tree.leaves(output.rows):
        broken |= ~jnp.isfinite(result.reshape(len(broken), -1)).all(axis=1)
    count = jnp.sum(broken & (block.volumes != 0), dtype=np.int32)
    return Output(output.rows, Tally(output.sums, count))
