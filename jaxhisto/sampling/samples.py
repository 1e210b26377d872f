"""The kernel that every feature shares: f at barycentric nodes, in a block of cells."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import matmul
from jaxhisto.base.types import Corners, Nodes, Samples, Shape
from jaxhisto.function.traced import Traced

#: Reached only where float32 can hardly tell a cell's vertices apart.
_MOST_INWARD = 0.01


def positions(corners: Corners, lam: Nodes) -> jax.Array:
    """The nodes `lam` in the cells `corners`: shape (coordinates, cells, nodes).

    With the coordinates first, a CPU fuses this with f into one vectorised loop. The nodes are
    moved inwards by more than the coordinates' rounding, so that where f jumps along a face each
    cell gets the values of its own side.
    """
    # Rounding must not carry a node on the boundary out of f's domain, as for sqrt(x).
    inward, vertices = 4 * float(jnp.finfo(corners.dtype).eps), corners.shape[1]
    nudge = (np.eye(vertices) * (1 - vertices * inward) + inward).astype(corners.dtype)
    # As a product, since its rows are contiguous: XLA would fold a transpose into the loop.
    shares = matmul(nudge[1:], lam.T.astype(corners.dtype))
    # Far from the origin, only differences of coordinates may be multiplied.
    origin, *others = jnp.moveaxis(corners, (1, 2), (0, 1))[..., None]
    edges = [corner - origin for corner in others]
    clearance = jnp.minimum(inward * remoteness(corners), _MOST_INWARD)[None, :, None]
    # Apart, or what is the same for a whole cell is computed again at each of its nodes.
    origin, clear, edges = jax.lax.optimization_barrier(
        (origin, clearance * sum(edges), [edge * (1 - vertices * clearance) for edge in edges])
    )
    steps = [edge * share[None, None] for edge, share in zip(edges, shares, strict=True)]
    return origin + sum(steps, clear)


def remoteness(corners: Corners) -> jax.Array:
    """About how many times its own size each cell lies from the origin, shape (cells,)."""
    origin, *others = jnp.moveaxis(jax.lax.stop_gradient(corners), 0, -1)
    lengths = reduce(jnp.add, [abs(other - origin) for other in others])
    return len(others) * reduce(jnp.add, abs(origin)) / reduce(jnp.add, lengths)


def sample(f: Traced, corners: Corners, lam: Nodes) -> Samples:
    """f at the nodes."""
    at_point = partial(f, fast=jax.default_backend() == "cpu")
    over_nodes = jax.vmap(at_point, in_axes=1, out_axes=-1)
    return jax.vmap(over_nodes, in_axes=1)(positions(corners, lam)).reshape(-1, len(lam))


@jax.custom_jvp
def quadratics_at(coefficients: jax.Array, basis: jax.Array) -> jax.Array:
    """`coefficients @ basis`, (rows, 10) by (10, Q), term by term.

    That fuses with what follows into one loop, which is faster than so thin a matrix product.
    """
    terms = [coefficients[:, k, None] * row[None] for k, row in enumerate(basis)]
    return sum(terms[1:], terms[0])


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
