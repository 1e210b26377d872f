"""What a kernel knows of its cells' shapes."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import namespace, without_derivatives
from jaxhisto.base.types import Array, Corners, Frame
from jaxhisto.mesh.measures import volumes_of

#: Reached only where float32 can hardly tell a cell's vertices apart.
_MOST_INWARD = 0.01


class Block(NamedTuple):
    """Some cells, along each array's last axis.

    Those that only fill the block repeat a real one and have no volume.
    """

    frame: Frame
    volumes: Any
    #: About how many times its own size each cell lies from the origin.
    remoteness: Any

    @classmethod
    def of(cls, cells: Corners) -> Self:
        remoteness = _remoteness(cells)
        return cls(_frame(cells, remoteness), volumes_of(cells), remoteness)

    @property
    def n_vertices(self) -> int:
        return len(self.frame) - 1


def inward_share(dtype: np.dtype) -> float:
    """More than rounding moves a point, as a share of its distance from the origin."""
    return 4 * float(jnp.finfo(dtype).eps)


def added(arrays: Iterable[Array]) -> Any:
    """Term by term, which a CPU fuses into one vectorised loop, as it does not a short sum."""
    return reduce(operator.add, arrays)


def _frame(corners: Corners, remoteness: Array) -> Frame:
    """For each cell a vertex, a small step inwards from it, and the edges from there.

    The step is longer than the coordinates' rounding, so that where f jumps along a face each cell
    gets the values of its own side.
    """
    xp, vertices = namespace(corners), corners.shape[1]
    clearance = xp.minimum(inward_share(corners.dtype) * remoteness, _MOST_INWARD)
    # Far from the origin, only differences of coordinates may be multiplied.
    origin, *others = xp.moveaxis(corners, 0, -1)
    edges = [corner - origin for corner in others]
    shortened = (edge * (1 - vertices * clearance) for edge in edges)
    frame = xp.stack([origin, clearance * added(edges), *shortened])
    # One small array, or what is the same for a whole cell is computed again at each node.
    return frame if xp is np else jax.lax.optimization_barrier(frame)


def _remoteness(corners: Corners) -> Array:
    origin, *others = namespace(corners).moveaxis(without_derivatives(corners), 0, -1)
    lengths = added(abs(other - origin) for other in others)
    return len(others) * added(abs(origin)) / added(lengths)
