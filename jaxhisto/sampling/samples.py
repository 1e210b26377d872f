"""The kernel that every feature shares: f at barycentric nodes, in a block of cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import matmul, namespace
from jaxhisto.base.cpu import has_cpu_devices
from jaxhisto.base.types import Array, Frame, Nodes, Samples, Shape
from jaxhisto.function.traced import Traced
from jaxhisto.sampling.geometry import added, inward_share

#: The frames of so many cells fit a core's nearest cache.
CELLS_IN_CACHE = 128
_FEW_NODES = 512


def positions(frame: Frame, lam: Nodes) -> list[Array]:
    """The nodes `lam` in some cells: for each coordinate an array (cells, nodes)."""
    return _combined(frame[..., None], _shares(lam, frame.dtype)[:, None])


def write_positions(frame: np.ndarray, lam: np.ndarray, rows: np.ndarray) -> None:
    """As `positions` in NumPy, into the start of a flat row for each coordinate."""
    shares = _shares(lam, frame.dtype)
    shares = np.vstack([np.ones_like(shares[0]), shares])
    for (origin, *steps), row in zip(frame.swapaxes(0, 1), rows, strict=True):
        own = row[: len(origin) * len(lam)].reshape(len(origin), -1)
        np.matmul(np.transpose(steps), shares, out=own)
        own += origin[:, None]


def _shares(lam: Nodes, dtype: np.dtype) -> Array:
    """Of each edge, shape (edges, nodes)."""
    # Rounding must not carry a node on the boundary out of f's domain, as for sqrt(x).
    vertices, inward = lam.shape[1], inward_share(dtype)
    nudge = (np.eye(vertices) * (1 - vertices * inward) + inward).astype(dtype)
    # As a product, since its rows are contiguous: XLA would fold a transpose into the loop.
    return matmul(nudge[1:], lam.T.astype(dtype))


def _combined(frame: Frame, shares: Array) -> list[Array]:
    origin, clear, *edges = frame
    return [
        origin[k] + added([clear[k], *(edge[k] * shares[j] for j, edge in enumerate(edges))])
        for k in range(len(origin))
    ]


def at_points(f: Traced, coordinates: Any) -> Samples:
    """f at the points with these `coordinates`, each (cells, nodes)."""
    values = jax.vmap(jax.vmap(_at_point(f), out_axes=-1))(list(coordinates))
    return values.reshape(-1, coordinates[0].shape[1])


def sample(f: Traced, frame: Frame, lam: Nodes) -> Samples:
    """f at the nodes."""
    return at_points(f, positions(frame, lam))


def is_weighed_in_parts(lam: Nodes) -> bool:
    """Whether `weighed` takes `CELLS_IN_CACHE` cells at a time."""
    return len(lam) <= _FEW_NODES and has_cpu_devices()


def weighed(f: Traced, frame: Frame, lam: Nodes, weights: Array) -> Array:
    """The samples' sums with `weights` (nodes, m): shape (m, cells × components)."""
    if not is_weighed_in_parts(lam) or frame.shape[-1] % CELLS_IN_CACHE:
        return matmul(sample(f, frame, lam), weights).T
    # A product with few columns vectorises well only along the cells. The barriers keep XLA from
    # folding transposes into it, which would undo that.
    barrier, shares = jax.lax.optimization_barrier, _shares(lam, frame.dtype)[..., None]
    rows = barrier(weights.T)

    def part(frame: Frame) -> jax.Array:
        values = jax.vmap(jax.vmap(_at_point(f)))(_combined(barrier(frame)[:, :, None], shares))
        return barrier(matmul(rows, values.reshape(len(lam), -1)))

    parts = jnp.moveaxis(frame.reshape(*frame.shape[:2], -1, CELLS_IN_CACHE), 2, 0)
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
