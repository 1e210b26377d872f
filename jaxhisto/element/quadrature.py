"""Gauss rules for Dirichlet densities, differentiable in the concentrations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

#: A rule of this degree has 29,791 nodes in the cell.
MAX_DEGREE = 60


class Rule(NamedTuple):
    """Barycentric `nodes`, shape (Q, vertices), and `weights`, shape (Q,), that sum to 1."""

    nodes: jax.Array
    weights: jax.Array


def dirichlet_rule(concentrations: jax.Array, degree: int) -> Rule:
    """A rule that takes the mean of polynomials up to `degree` exactly.

    Stick-breaking makes a Dirichlet law a product of Beta laws, one for each axis.
    """
    axes, count = len(concentrations) - 1, degree // 2 + 1
    if axes == 1:
        count += count % 2  # an edge's midpoint is where users' functions have their cones
    later = jnp.cumsum(concentrations[:0:-1])[::-1]
    shares, masses = jax.vmap(_beta_rule, (0, 0, None))(concentrations[:-1], later, count)
    dtype = concentrations.dtype
    rest, weights, columns = jnp.ones((), dtype), jnp.ones((), dtype), []
    for axis in range(axes):
        shape = (1,) * axis + (count,) + (1,) * (axes - axis - 1)
        share = shares[axis].reshape(shape)
        columns.append(rest * share)
        rest, weights = rest * (1 - share), weights * masses[axis].reshape(shape)
    nodes = jnp.stack(jnp.broadcast_arrays(*columns, rest), axis=-1)
    return Rule(nodes.reshape(-1, axes + 1), weights.ravel())


def _beta_rule(a: jax.Array, b: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Gauss nodes and weights for t^(a-1) (1-t)^(b-1) on [0, 1], by Golub and Welsch.

    The Jacobi matrix is built from the terms of the moments' continued fraction. Only the
    first has a removable 0/0, at a + b = 1, and there the factor is cancelled.
    """
    k = np.arange(1, count, dtype=a.dtype)
    total = a + b
    even = k / (total + (2 * k - 2)) * (b + (k - 1)) / (total + (2 * k - 1))
    odd = (a + k) / (total + (2 * k - 1)) * (total + (k - 1)) / (total + 2 * k)
    odd = jnp.concatenate([(a / total)[None], odd])
    beside = jnp.sqrt(odd[:-1] * even)
    jacobi = jnp.diag(odd + jnp.pad(even, (1, 0))) + jnp.diag(beside, 1) + jnp.diag(beside, -1)
    nodes, vectors = jnp.linalg.eigh(jacobi, symmetrize_input=False)
    return nodes, vectors[0] ** 2
