"""Values, gradients and means of a field, from its coefficients in Λ."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxhisto.element.simplex import EDGES
from jaxhisto.mesh.barycentric import barycentric
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.mesh.search.points import over_points, point_array


def at_points(
    kernel: Callable[..., jax.Array], mesh: Mesh, coefficients: jax.Array, points: Any
) -> jax.Array:
    """Locate `points`, shape (..., 3), and apply `values` or `gradients` there."""
    points = point_array(points)
    return over_points(kernel, (mesh.points, mesh._rows, coefficients), points, mesh.locate(points))


@jax.jit
def values(
    vertices: jax.Array, cells: jax.Array, coefficients: jax.Array, points: jax.Array, at: jax.Array
) -> jax.Array:
    """The value at each of `points`, shape (points, 3), in its cell `at`; NaN where that is -1."""
    dtype = _widest(vertices, coefficients, points)
    inside = at >= 0
    corners = vertices[cells[at]].astype(dtype).transpose(1, 2, 0)
    # A point outside takes harmless stand-ins, or its NaN would spread through derivatives.
    lam = barycentric(corners, jnp.where(inside, points.astype(dtype).T, corners[0]))
    own = jnp.where(inside, jnp.moveaxis(coefficients[at], 0, -1).astype(dtype), 0)
    # Summed as changes from the first vertex, a constant comes out exactly.
    changes = [(own[k] - own[0]) * lam[k] for k in (1, 2, 3)]
    changes += [own[k] * lam[i] * lam[j] for k, (i, j) in enumerate(EDGES, start=4)]
    value = own[0] + sum(changes)
    return jnp.moveaxis(jnp.where(inside, value, jnp.nan), -1, 0)


@jax.jit
def gradients(
    vertices: jax.Array, cells: jax.Array, coefficients: jax.Array, points: jax.Array, at: jax.Array
) -> jax.Array:
    """As `values`, with a last axis for the three derivatives."""
    shifted = jax.jacfwd(lambda shift: values(vertices, cells, coefficients, points + shift, at))
    gradient = shifted(jnp.zeros(3, points.dtype))
    return jnp.where(jnp.expand_dims(at >= 0, range(1, gradient.ndim)), gradient, jnp.nan)


@jax.jit
def means(coefficients: jax.Array) -> jax.Array:
    """(cells, 10, ...) to (cells, ...): λi has the mean 1/4, and λiλj has 1/20."""
    return coefficients[:, :4].sum(axis=1) / 4 + coefficients[:, 4:].sum(axis=1) / 20


@jax.jit
def weighted_sum(rows: jax.Array, weights: jax.Array) -> jax.Array:
    """The sum of `rows`, shape (cells, ...), with `weights`, shape (cells,)."""
    dtype = _widest(rows, weights)
    return (jnp.moveaxis(rows, 0, -1).astype(dtype) * weights.astype(dtype)).sum(axis=-1)


def _widest(*arrays: jax.Array) -> Any:
    return max((array.dtype for array in arrays), key=lambda dtype: dtype.itemsize)
