"""The kernel that every feature shares: f at barycentric nodes, in a block of cells."""

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import matmul, namespace, without_derivatives
from jaxhisto.base.types import Array, Corners, Frame, Nodes, Samples, Shape
from jaxhisto.function.traced import Traced

#: Reached only where float32 can hardly tell a cell's vertices apart.
_MOST_INWARD = 0.01
#: Up to so many nodes, `weighed` takes a few cells at a time, whose frame fits the nearest cache.
FEW_NODES, _CELLS_IN_CACHE = 512, 256


def frame_of(corners: Corners) -> Frame:
    """For each cell a vertex, a small step inwards from it, and the edges from there.

    The step is longer than the coordinates' rounding, so that where f jumps along a face each cell
    gets the values of its own side.
    """
    xp, vertices = namespace(corners), corners.shape[1]
    clearance = xp.minimum(_inward(corners.dtype) * remoteness(corners), _MOST_INWARD)
    # Far from the origin, only differences of coordinates may be multiplied.
    origin, *others = xp.moveaxis(corners, 0, -1)
    edges = [corner - origin for corner in others]
    shortened = (edge * (1 - vertices * clearance) for edge in edges)
    frame = xp.stack([origin, clearance * added(edges), *shortened])
    # One small array, or what is the same for a whole cell is computed again at each node.
    return frame if xp is np else jax.lax.optimization_barrier(frame)


def positions(frame: Frame, lam: Nodes) -> list[Array]:
    """The nodes `lam` in some cells: for each coordinate an array (cells, nodes)."""
    shares = _shares(lam, frame.dtype)
    if namespace(frame, lam) is not np:
        return _combined(frame[..., None], shares[:, None])
    steps = np.moveaxis(frame[1:], 0, -1) @ np.vstack([np.ones_like(shares[0]), shares])
    return list(np.add(steps, frame[0, ..., None], out=steps))


def _inward(dtype: np.dtype) -> float:
    return 4 * float(jnp.finfo(dtype).eps)


def _shares(lam: Nodes, dtype: np.dtype) -> Array:
    """Of each edge, shape (edges, nodes)."""
    # Rounding must not carry a node on the boundary out of f's domain, as for sqrt(x).
    vertices, inward = lam.shape[1], _inward(dtype)
    nudge = (np.eye(vertices) * (1 - vertices * inward) + inward).astype(dtype)
    # As a product, since its rows are contiguous: XLA would fold a transpose into the loop.
    return matmul(nudge[1:], lam.T.astype(dtype))


def _combined(frame: Frame, shares: Array) -> list[Array]:
    origin, clear, *edges = frame
    return [
        origin[k] + added([clear[k], *(edge[k] * shares[j] for j, edge in enumerate(edges))])
        for k in range(len(origin))
    ]


def added(arrays: Iterable[Array]) -> Any:
    """Term by term, which a CPU fuses into one vectorised loop, as it does not a short sum."""
    return reduce(operator.add, arrays)


def remoteness(corners: Corners) -> Array:
    """About how many times its own size each cell lies from the origin, shape (cells,)."""
    origin, *others = namespace(corners).moveaxis(without_derivatives(corners), 0, -1)
    lengths = added(abs(other - origin) for other in others)
    return len(others) * added(abs(origin)) / added(lengths)


def at_points(f: Traced, coordinates: Any) -> Samples:
    """f at the points with these `coordinates`, each (cells, nodes)."""
    values = jax.vmap(jax.vmap(_at_point(f), out_axes=-1))(list(coordinates))
    return values.reshape(-1, coordinates[0].shape[1])


def sample(f: Traced, frame: Frame, lam: Nodes) -> Samples:
    """f at the nodes."""
    return at_points(f, positions(frame, lam))


def weighed(f: Traced, frame: Frame, lam: Nodes, weights: Array) -> Array:
    """The samples' sums with `weights` (nodes, m): shape (m, cells × components)."""
    if len(lam) > FEW_NODES or frame.shape[-1] % _CELLS_IN_CACHE or jax.default_backend() != "cpu":
        return matmul(sample(f, frame, lam), weights).T
    # A product with few columns vectorises well only along the cells. The barriers keep XLA from
    # folding transposes into it, which would undo that.
    barrier, shares = jax.lax.optimization_barrier, _shares(lam, frame.dtype)[..., None]
    rows = barrier(weights.T)

    def part(frame: Frame) -> jax.Array:
        values = jax.vmap(jax.vmap(_at_point(f)))(_combined(barrier(frame)[:, :, None], shares))
        return barrier(matmul(rows, values.reshape(len(lam), -1)))

    parts = jnp.moveaxis(frame.reshape(*frame.shape[:2], -1, _CELLS_IN_CACHE), 2, 0)
    return jnp.moveaxis(jax.lax.map(jax.checkpoint(part), parts), 0, 1).reshape(len(rows), -1)


def _at_point(f: Traced) -> Callable[[Any], jax.Array]:
    return partial(f.at_coordinates, fast=jax.default_backend() == "cpu")


def quadratics_at(coefficients: Array, basis: Array) -> Array:
    """`coefficients @ basis`, (rows, 10) by (10, Q)."""
    if namespace(coefficients, basis) is np:
        return coefficients @ basis
    return _term_by_term(coefficients, basis)


@jax.custom_jvp
def _term_by_term(coefficients: Array, basis: Array) -> Array:
    """This fuses with what follows into one loop, which is faster than so thin a matrix product."""
    return added(coefficients[:, k, None] * row[None] for k, row in enumerate(basis))


# Reverse mode is faster through the product.
_term_by_term.defjvps(
    lambda change, _, coefficients, basis: matmul(change, basis),
    lambda change, _, coefficients, basis: matmul(coefficients, change),
)


def by_component(array: Array) -> Array:
    """(cells, n, *value shape) as (cells × components, n), the layout of `sample`."""
    return namespace(array).moveaxis(array, 1, -1).reshape(-1, array.shape[1])


def by_cell(array: Array, value_shape: Shape) -> Any:
    """The inverse of `by_component`."""
    return namespace(array).moveaxis(array.reshape(-1, *value_shape, array.shape[1]), -1, 1)
