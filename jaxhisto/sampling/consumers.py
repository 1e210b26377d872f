"""What is done with f's samples: a feature gives the nodes and the arithmetic, and no more."""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import namespace
from jaxhisto.base.types import Array, Nodes, Samples, Shape
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.geometry import Block
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.samples import is_weighed_in_parts
from jaxhisto.sampling.walk import Pass, block_size


class Sampled(NamedTuple):
    """A block of cells, with f's samples at each of a consumer's sets of nodes."""

    block: Block
    values: list[Samples]
    #: Of f's value at one point.
    shape: Shape

    def row_volumes(self) -> Array:
        """The volume of the cell that each row of the samples belongs to."""
        return namespace(self.block).repeat(self.block.volumes, prod(self.shape))

    def row_remoteness(self) -> Array:
        """Likewise its `Block.remoteness`."""
        return namespace(self.block).repeat(self.block.remoteness, prod(self.shape))

    def by_cell(self, rows: Array) -> Array:
        """(cells × components, ...) as (cells, components, ...)."""
        return rows.reshape(len(self.block.volumes), -1, *rows.shape[1:])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Consumer:
    """`kernel(Sampled, *rows of the block)` gives an `Output`, from samples at `nodes`.

    The kernel must take NumPy's arrays as well as JAX's.
    """

    nodes: tuple[Nodes, ...]
    kernel: Partial
    #: (nodes, m). If given, the kernel gets the first samples' sums with these, as (m, rows).
    weights: Array | None = None
    #: For a kernel that does much: its work on each row, as a number of samples.
    extra_work: int = field(default=0, metadata={"static": True})

    def in_precision(self, dtype: np.dtype) -> Self:
        def cast(array: Array) -> Array:
            is_other = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype != dtype
            return array.astype(dtype) if is_other else array

        return jax.tree.map(cast, self)


def pass_of(f: OneOf, consumer: Consumer) -> Pass:
    """The pass that samples `f` for `consumer`."""
    counts = [*map(len, consumer.nodes)]
    if consumer.weights is not None and is_weighed_in_parts(consumer.nodes[0]):
        counts[0] = consumer.weights.shape[1]  # the samples are never all there at once
    revisits = consumer.extra_work > 4 * max(counts)
    return Pass(Partial(_consume, f, consumer), block_size(max(counts) * prod(f.shape), revisits))


def _consume(f: OneOf, consumer: Consumer, block: Block, *rows: jax.Array) -> Output:
    consumer = consumer.in_precision(block.volumes.dtype)
    values = f.sample(block.frame, consumer.nodes, consumer.weights)
    return consumer.kernel(Sampled(block, values, f.shape), *rows)
