"""Gauss rules for Dirichlet densities, differentiable in the concentrations."""

from typing import NamedTuple

import numpy as np

from jaxhisto.base.arrays import namespace
from jaxhisto.base.types import Array

#: A rule of this degree has 29,791 nodes in the cell.
MAX_DEGREE = 60


class Rule(NamedTuple):
    """Barycentric `nodes`, shape (Q, vertices), and `weights`, shape (Q,), that sum to 1."""

    nodes: Array
    weights: Array


def dirichlet_rule(concentrations: Array, degree: int) -> Rule:
    """A rule that takes the mean of polynomials up to `degree` exactly.

    Stick-breaking makes a Dirichlet law a product of Beta laws, one for each axis.
    """
    xp, axes, count = namespace(concentrations), len(concentrations) - 1, degree // 2 + 1
    if axes == 1:
        count += count % 2  # an edge's midpoint is where users' functions have their cones
    later = xp.cumsum(concentrations[:0:-1])[::-1]
    shares, masses = _beta_rules(concentrations[:-1, None], later[:, None], count)
    dtype = concentrations.dtype
    rest, weights, columns = xp.ones((), dtype), xp.ones((), dtype), []
    for axis in range(axes):
        shape = (1,) * axis + (count,) + (1,) * (axes - axis - 1)
        share = shares[axis].reshape(shape)
        columns.append(rest * share)
        rest, weights = rest * (1 - share), weights * masses[axis].reshape(shape)
    nodes = xp.stack(xp.broadcast_arrays(*columns, rest), axis=-1)
    return Rule(nodes.reshape(-1, axes + 1), weights.ravel())


def _beta_rules(a: Array, b: Array, count: int) -> tuple[Array, Array]:
    """Gauss nodes and weights for t^(a-1) (1-t)^(b-1) on [0, 1], by Golub and Welsch: a row each.

    The Jacobi matrix is built from the terms of the moments' continued fraction. Only the
    first has a removable 0/0, at a + b = 1, and there the factor is cancelled.
    """
    xp, k = namespace(a), np.arange(1, count, dtype=a.dtype)
    total = a + b
    even = k / (total + (2 * k - 2)) * (b + (k - 1)) / (total + (2 * k - 1))
    odd = (a + k) / (total + (2 * k - 1)) * (total + (k - 1)) / (total + 2 * k)
    odd = xp.concatenate([a / total, odd], axis=1)
    diagonal = odd + xp.pad(even, [(0, 0), (1, 0)])
    beside = xp.pad(xp.sqrt(odd[:, :-1] * even), [(0, 0), (0, 1)])
    below = beside[:, None] * np.eye(count, k=-1, dtype=a.dtype)
    jacobi = diagonal[:, None] * np.eye(count, dtype=a.dtype) + below + below.swapaxes(1, 2)
    nodes, vectors = xp.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2
