"""The nodes for a cell in which f jumps or has a kink, and least squares on them.

Like the fixed nodes they do not move with the density: a functional is applied to the polynomial
that fits f there. They form no grid, whose rows would lie along a plane jump in a regular mesh.
They crowd towards the boundary, which keeps the fit stable and finds thin slices of a cell.
"""

from functools import cache

import jax
import numpy as np

from jaxhisto.base.arrays import matmul
from jaxhisto.element.fixed_nodes import bernstein
from jaxhisto.element.quadrature import Rule

#: The degree of the fit.
DEGREE = 12
_COUNTS = {2: 128, 3: 512, 4: 2048}
#: Steps whose multiples fill the unit interval and square evenly: the inverse of the golden
#: ratio, and the first two inverse powers of the plastic number.
_STEPS = {2: (), 3: (0.6180339887498949,), 4: (0.7548776662466927, 0.5698402909980532)}
_RULE_DEGREE = 7


@cache
def dense_nodes(vertices: int) -> np.ndarray:
    """128 nodes on an edge, 512 on a face or 2048 in the cell; shape (nodes, vertices)."""
    return scattered(vertices, _COUNTS[vertices])


def scattered(vertices: int, count: int) -> np.ndarray:
    """Barycentric points of density Dirichlet(1/2): the squares of even points on a sphere."""
    index = np.arange(count) + 0.5
    even = index / count
    turns = [index * step % 1 for step in _STEPS[vertices]] or [even]
    pairs = [np.stack([np.cos(t * np.pi / 2), np.sin(t * np.pi / 2)]) ** 2 for t in turns]
    if vertices == 2:
        return pairs[0].T
    if vertices == 3:
        return np.vstack([even**2, (1 - even**2) * pairs[0]]).T
    return np.vstack([even * pairs[0], (1 - even) * pairs[1]]).T


def weights_at_dense_nodes(nodes: jax.Array, weights: jax.Array) -> jax.Array:
    """Weights (dense nodes, m) that act on a polynomial as `weights` (Q, m) at `nodes` do."""
    moments = matmul(bernstein(nodes, DEGREE).T, weights)
    return matmul(_fit(nodes.shape[1], DEGREE).T.astype(weights.dtype), moments)


@cache
def dense_rule() -> Rule:
    """The cell's nodes, with positive weights of degree 7 for the uniform density."""
    # The Bernstein polynomials of one degree all have the same mean.
    return Rule(dense_nodes(4), _fit(4, _RULE_DEGREE).mean(axis=0))  # type: ignore[arg-type]


@cache
def _fit(vertices: int, degree: int) -> np.ndarray:
    """From samples to the Bernstein coefficients of the nearest polynomial in L2."""
    nodes = dense_nodes(vertices)
    root_of_share = nodes.prod(axis=1) ** 0.25
    return np.linalg.pinv(root_of_share[:, None] * bernstein(nodes, degree)) * root_of_share
