"""The kernel that every feature shares: f at barycentric nodes, in a block of cells."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced, matmul
from jaxhisto.element.simplex import quadratic_basis
from jaxhisto.function.fast_math import with_fast_math
from jaxhisto.function.function import Function
from jaxhisto.function.smoothness import is_smooth
from jaxhisto.mesh.mesh import Mesh, require_mesh

#: A function of one point of shape (3,).
PointFunction = Callable[[jax.Array], Any]
#: Reached only where float32 can hardly tell a cell's vertices apart.
_MOST_INWARD = 0.01


def prepared(f: PointFunction, mesh: Mesh) -> tuple[Function, tuple[int, ...]]:
    """`f` as a kernel's argument, and the shape of its value; or why it does not suit `mesh`."""
    function = Function(f, "f")
    require_mesh(mesh)
    if hasattr(f, "check_covers") and not is_traced(mesh):
        f.check_covers(mesh)
    shape = _value.eval_shape(function, jax.ShapeDtypeStruct((3,), mesh.points.dtype)).shape
    if 0 in shape:
        raise ValueError(f"f must return at least one number, got an array of shape {shape}")
    return function, shape


def positions(corners: jax.Array, lam: jax.Array, *, clear_of_faces: bool) -> jax.Array:
    """The nodes `lam` (Q, 4) in the cells `corners` (cells, 4, 3): shape (3, cells, Q).

    With the coordinates first, a CPU fuses this with f into one vectorised loop.
    `clear_of_faces` moves them inwards by more than the coordinates' rounding, so that where f
    jumps along a face each cell gets the values of its own side.
    """
    # Rounding must not carry a node on the boundary out of f's domain, as for sqrt(x).
    inward = 4 * float(jnp.finfo(corners.dtype).eps)
    nudge = (np.eye(4) * (1 - 4 * inward) + inward).astype(corners.dtype)
    # As a product, since its rows are contiguous: XLA would fold a transpose into the loop.
    shares = matmul(nudge[1:], lam.T.astype(corners.dtype))
    # Far from the origin, only differences of coordinates may be multiplied.
    origin, *others = jnp.moveaxis(corners, (1, 2), (0, 1))[..., None]
    edges, steps = [corner - origin for corner in others], []
    if clear_of_faces:
        clearance = jnp.minimum(inward * remoteness(corners), _MOST_INWARD)[None, :, None]
        steps = [clearance * (edges[0] + edges[1] + edges[2])]
        edges = [edge * (1 - 4 * clearance) for edge in edges]
    steps += [edge * share[None, None] for edge, share in zip(edges, shares, strict=True)]
    return origin + sum(steps[1:], steps[0])


def remoteness(corners: jax.Array) -> jax.Array:
    """About how many times its own size each cell lies from the origin, shape (cells,)."""
    origin, *others = jnp.moveaxis(jax.lax.stop_gradient(corners), 0, -1)
    lengths = abs(others[0] - origin) + abs(others[1] - origin) + abs(others[2] - origin)
    x, y, z = abs(origin)
    return 3 * (x + y + z) / (lengths[0] + lengths[1] + lengths[2])


def sample(f: Function, corners: jax.Array, lam: Any) -> jax.Array:
    """f at the nodes, with a row for each component in each cell: (cells × components, Q)."""
    points = positions(corners, lam, clear_of_faces=not is_smooth(f, corners.dtype))
    over_nodes = jax.vmap(_value, in_axes=(None, 1), out_axes=-1)
    return jax.vmap(over_nodes, in_axes=(None, 1))(f, points).reshape(-1, len(lam))


def basis_rows(lam: Any) -> jax.Array:
    """Λ at the nodes `lam` (Q, 4), for `quadratics_at`: shape (10, Q)."""
    return _basis_rows(jax.device_put(lam))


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


def by_cell(array: jax.Array, value_shape: tuple[int, ...]) -> jax.Array:
    """The inverse of `by_component`."""
    return jnp.moveaxis(array.reshape(-1, *value_shape, array.shape[1]), -1, 1)


@jax.jit
def _basis_rows(lam: jax.Array) -> jax.Array:
    return quadratic_basis(lam).T


@jax.jit
def _value(f: Function, point: jax.Array) -> jax.Array:
    return with_fast_math(f, point) if jax.default_backend() == "cpu" else f(point)
