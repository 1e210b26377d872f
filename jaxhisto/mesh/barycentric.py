"""Barycentric coordinates that stay accurate in slivers, needles and far from the origin.

Coordinates come first in every array, which may be NumPy's or JAX's.
"""

from typing import Any


def barycentric(corners: Any, points: Any) -> list[Any]:
    """λ1 to λ4 of `points`, shape (3, ...), in the cells with `corners`, shape (4, 3, ...)."""
    edges = [corner - corners[0] for corner in corners[1:]]
    extent = sum(abs(edge) for edge in edges)
    lam = _solve([edge / extent for edge in edges], (points - corners[0]) / extent)
    return [1 - sum(lam), *lam]


def barycentric_gradients(corners: Any, xp: Any) -> list[list[Any]]:
    """The three components of each of ∇λ2, ∇λ3 and ∇λ4, from `corners`, shape (4, 3, cells)."""
    columns = [corners[1:, axis] - corners[0, axis] for axis in range(3)]
    return [_solve(columns, unit[:, None]) for unit in xp.eye(3, dtype=corners.dtype)]


def _solve(columns: list[Any], target: Any) -> list[Any]:
    """The weights of three columns that sum to `target`, by modified Gram–Schmidt.

    Cramer's rule is shorter, but in a sliver its answer belongs to a distant point.
    """
    a, b, c = columns
    (ab, b), (ac, c), (at, target) = (_split(vector, a) for vector in (b, c, target))
    (bc, c), (bt, target) = (_split(vector, b) for vector in (c, target))
    third = _dot(target, c) / _dot(c, c)
    second = bt - bc * third
    return [at - ab * second - ac * third, second, third]


def _split(vector: Any, direction: Any) -> tuple[Any, Any]:
    """How many times `direction` goes into `vector`, and the perpendicular rest."""
    times = _dot(vector, direction) / _dot(direction, direction)
    return times, vector - times * direction


def _dot(left: Any, right: Any) -> Any:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]
