"""What is done with f's samples: a feature gives the nodes and the arithmetic, and no more."""

from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import namespace
from jaxhisto.base.sharding import Devices, local_copy
from jaxhisto.base.types import Array, Nodes, PyTree, Samples, Shape
from jaxhisto.mesh.checks import volumes_of
from jaxhisto.mesh.mesh import layout_of, separate_cells
from jaxhisto.sampling.blocks import Block, Output
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.samples import positions
from jaxhisto.sampling.walk import MOST_LOOSE_CELLS, Pass, block_size, walk

_MOST_ON_HOST, _POINTS_AT_ONCE = 1 << 23, 1 << 15


class Sampled(NamedTuple):
    """A block of cells, with f's samples at each of a consumer's sets of nodes."""

    block: Block
    values: list[Samples]
    #: Of f's value at one point.
    shape: Shape

    def row_volumes(self) -> Array:
        """The volume of the cell that each row of the samples belongs to."""
        return namespace(self.block).repeat(self.block.volumes, prod(self.shape))

    def by_cell(self, rows: Array) -> Array:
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
    """The consumer's rows for some cells, in NumPy. No number of cells needs a new compilation.

    A little work does not repay compiling the kernel, which must then take NumPy's arrays too.
    """
    numbers = sum(map(len, consumer.nodes)) * prod(f.functions[0].shape)
    if len(corners) * numbers <= _MOST_ON_HOST:
        step = max(1, 4 * _POINTS_AT_ONCE // numbers)
        blocks = np.split(corners, range(step, len(corners), step))
        nearby = local_copy(f)
        return _joined([_on_host(nearby, consumer, block) for block in blocks])
    parts = []
    for start in range(0, len(corners), MOST_LOOSE_CELLS):
        mesh = separate_cells(corners[start : start + MOST_LOOSE_CELLS], devices)
        rows = walk([pass_of(f, consumer)], mesh, on_host=True).rows
        parts.append(jax.tree.map(layout_of(mesh).on_host, rows))
    return _joined(parts)


def _joined(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _on_host(f: OneOf, consumer: Consumer, corners: np.ndarray) -> PyTree:
    def samples(lam: Nodes) -> np.ndarray:
        count, coordinates = len(corners) * len(lam), positions(corners, lam)
        points = np.empty((len(coordinates), count + -count % _POINTS_AT_ONCE), corners.dtype)
        for row, coordinate in zip(points, coordinates, strict=True):
            row[:count], row[count:] = coordinate.ravel(), coordinate[0, 0]
        pages = points.reshape(len(points), -1, 1, _POINTS_AT_ONCE).swapaxes(0, 1)
        results = [_at_points(f, jax.device_put([*page])) for page in pages]
        values = np.hstack(jax.device_get(results))
        by_cell = values[:, :count].reshape(len(values), len(corners), -1).swapaxes(0, 1)
        return by_cell.reshape(-1, len(lam))

    nodes, kernel = _in_precision(consumer, corners.dtype)
    block = Block(corners, volumes_of(corners))
    with np.errstate(all="ignore"):
        return kernel(Sampled(block, [*map(samples, nodes)], f.functions[0].shape)).rows


_at_points = jax.jit(OneOf.at_points)


def _in_precision(consumer: Consumer, dtype: np.dtype) -> Consumer:
    def cast(array: Array) -> Array:
        is_other = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype != dtype
        return array.astype(dtype) if is_other else array

    return jax.tree.map(cast, consumer)


def _consume(f: OneOf, consumer: Consumer, block: Block, *rows: jax.Array) -> Output:
    nodes, kernel = _in_precision(consumer, block.volumes.dtype)
    output = kernel(Sampled(block, f.sample(block.corners, nodes), f.functions[0].shape), *rows)
    broken = jnp.zeros(len(block.volumes), bool)
    for result in jax.tree.leaves(output.rows):
        broken |= ~jnp.isfinite(result.reshape(len(broken), -1)).all(axis=1)
    count = jnp.sum(broken & (block.volumes != 0), dtype=np.int32)
    return Output(output.rows, Tally(output.sums, count))
