"""The kernel that every feature shares: f at barycentric nodes, in a block of cells."""

import operator
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import matmul, namespace, without_derivatives
from jaxhisto.base.types import Array, Corners, Nodes, Samples, Shape
from jaxhisto.function.traced import Traced

#: Reached only where float32 can hardly tell a cell's vertices apart.
_MOST_INWARD = 0.01


def positions(corners: Corners, lam: Nodes) -> list[Array]:
    """The nodes `lam` in the cells `corners`: for each coordinate an array (cells, nodes).

    The nodes are moved inwards by more than the coordinates' rounding, so that where f jumps
    along a face each cell gets the values of its own side.
    """
    xp, vertices = namespace(corners, lam), corners.shape[1]
    # Rounding must not carry a node on the boundary out of f's domain, as for sqrt(x).
    inward = 4 * float(jnp.finfo(corners.dtype).eps)
    nudge = (np.eye(vertices) * (1 - vertices * inward) + inward).astype(corners.dtype)
    # As a product, since its rows are contiguous: XLA would fold a transpose into the loop.
    shares = matmul(nudge[1:], lam.T.astype(corners.dtype))
    clearance = xp.minimum(inward * remoteness(corners), _MOST_INWARD)
    # Far from the origin, only differences of coordinates may be multiplied.
    origin, *others = xp.moveaxis(corners, 0, -1)
    edges = [corner - origin for corner in others]
    frame = [clearance * added(edges), *(edge * (1 - vertices * clearance) for edge in edges)]
    if xp is np:
        steps = np.stack(frame, axis=-1) @ np.vstack([np.ones_like(shares[0]), shares])
        return list(np.add(steps, origin[..., None], out=steps))
    # One small array, or what is the same for a whole cell is computed again at each node.
    origin, clear, *edges = jax.lax.optimization_barrier(jnp.stack([origin, *frame]))[..., None]
    return [
        origin[k] + added([clear[k], *(edge[k] * shares[j, None] for j, edge in enumerate(edges))])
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


def at_points(f: Traced, coordinates: Sequence[Any]) -> Samples:
    """f at the points with these `coordinates`, each (cells, nodes)."""
    at_point = partial(f.at_coordinates, fast=jax.default_backend() == "cpu")
    values = jax.vmap(jax.vmap(at_point, out_axes=-1))(list(coordinates))
    return values.reshape(-1, coordinates[0].shape[1])


def sample(f: Traced, corners: Corners, lam: Nodes) -> Samples:
    """f at the nodes."""
    return at_points(f, positions(corners, lam))


@jax.custom_jvp
def quadratics_at(coefficients: jax.Array, basis: jax.Array) -> jax.Array:
    """`coefficients @ basis`, (rows, 10) by (10, Q), term by term.

    That fuses with what follows into one loop, which is faster than so thin a matrix product.
    """
    return added(coefficients[:, k, None] * row[None] for k, row in enumerate(basis))


# Reverse mode is faster through the product.
quadratics_at.defjvps(
    lambda change, _, coefficients, basis: matmul(change, basis),
    lambda change, _, coefficients, basis: matmul(coefficients, change),
)


def by_component(array: jax.Array) -> jax.Array:
    """(cells, n, *value shape) as (cells × components, n), the layout of `sample`."""
    return jnp.moveaxis(array, 1, -1).reshape(-1, array.shape[1])


def by_cell(array: jax.Array, value_shape: Shape) -> jax.Array:
    """The inverse of `by_component`."""
    return jnp.moveaxis(array.reshape(-1, *value_shape, array.shape[1]), -1, 1)
