"""Zhang and Shu's scaling limiter, with a quadratic's exact extrema on its tetrahedron.

Coefficients in Λ come first in every array here, shape (10, ...).
"""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp

from jaxhisto.element.simplex import TETRAHEDRON


def shrink(deviation: jax.Array, below: jax.Array, above: jax.Array) -> jax.Array:
    """`deviation`, of mean zero, times the largest factor up to 1 that keeps it in its room.

    Args:
        deviation: Shape (10, ...).
        below: How far it may fall anywhere in the cell, at least 0, shape (...).
        above: How far it may rise.
    """
    info = jnp.finfo(deviation.dtype)
    # In units of its own size nothing underflows, in the derivatives either.
    size = jnp.maximum(abs(jax.lax.stop_gradient(deviation)).max(axis=0), info.tiny / info.eps**2)
    least, most = extrema(deviation / size)
    # The margin covers the rounding of the extrema, and of evaluating the field later.
    margin = 64 * info.eps
    factor = jnp.ones_like(size)
    for room, reach in ((below, -least), (above, most)):
        factor = _lesser(factor, _lesser(room, 4 * size) / size / (reach + margin))
    return deviation * factor


def extrema(coefficients: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least and the greatest value over the cell: (10, ...) to two of (...).

    Each is at a vertex, or at the stationary point of an edge, a face or the cell.
    """
    fixed = jax.lax.stop_gradient(coefficients)
    least = most = coefficients[0]
    for simplex in (
        part for size in (1, 2, 3, 4) for part in combinations(TETRAHEDRON.vertices, size)
    ):
        # A stationary point's motion does not change the value to first order.
        lam = _stationary_point(fixed, simplex)
        value = sum(coefficients[i] * lam[i] for i in simplex) + sum(
            _pair(coefficients, i, j) * lam[i] * lam[j] for i, j in combinations(simplex, 2)
        )
        least, most = _lesser(least, value), -_lesser(-most, -value)
    return least, most


def _lesser(left: Any, right: Any) -> jax.Array:
    """The derivative of `jnp.minimum` tests for equality, which fails if XLA rounds two ways."""
    return jnp.where(right < left, right, left)


def _stationary_point(coefficients: jax.Array, simplex: tuple[int, ...]) -> dict[int, jax.Array]:
    """λ of the stationary point on `simplex`, or of its first vertex if it holds none."""
    first, *rest = simplex
    along = {i: _pair(coefficients, first, i) for i in rest}
    minus_hessian = [[along[i] + along[j] - _pair(coefficients, i, j) for j in rest] for i in rest]
    slope = [coefficients[i] - coefficients[first] + along[i] for i in rest]
    lam = _eliminate(minus_hessian, slope)
    inside = sum(lam) <= 1
    for part in lam:
        inside &= part >= 0
    lam = [jnp.where(inside, part, 0) for part in lam]
    coordinates: list[Any] = [1 - sum(lam), *lam]
    return dict(zip(simplex, coordinates, strict=True))


def _pair(coefficients: jax.Array, i: int, j: int) -> Any:
    """The coefficient of λiλj."""
    return 0 if i == j else coefficients[4 + TETRAHEDRON.edges.index((min(i, j), max(i, j)))]


def _eliminate(matrix: list[list[Any]], target: list[Any]) -> list[Any]:
    """Solve without pivoting, which is stable for the definite matrices that give an extremum."""
    if not matrix:
        return []
    (pivot, *top), *others = matrix
    ratios = [row[0] / pivot for row in others]
    rest = _eliminate(
        [
            [entry - ratio * upper for entry, upper in zip(row[1:], top, strict=True)]
            for ratio, row in zip(ratios, others, strict=True)
        ],
        [entry - ratio * target[0] for ratio, entry in zip(ratios, target[1:], strict=True)],
    )
    return [(target[0] - sum(a * x for a, x in zip(top, rest, strict=True))) / pivot, *rest]
