"""The reference tetrahedron's numbering, and the paper's basis Λ of the quadratics."""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxhisto.base.arrays import is_traced, real_array

CELL = (0, 1, 2, 3)
EDGES = tuple(combinations(CELL, 2))
#: The lower and the higher vertex of each edge.
TAILS, HEADS = np.transpose(EDGES)
#: Face j lies opposite vertex j.
FACES = tuple(tuple(vertex for vertex in CELL if vertex != opposite) for opposite in CELL)


def barycentric(lam: Any, vertices: int) -> jax.Array:
    """`lam` as an array of barycentric points, shape (..., vertices)."""
    lam = real_array("barycentric coordinates", lam)
    if lam.shape[-1:] != (vertices,):
        raise ValueError(
            f"barycentric coordinates must have shape (..., {vertices}), got {lam.shape}"
        )
    if not is_traced(lam):
        sums = np.ravel(np.sum(np.asarray(lam), axis=-1))
        wrong = sums[~(abs(sums - 1) < 1e-3)]
        if wrong.size:
            raise ValueError(f"barycentric coordinates must sum to 1, got a sum of {wrong[0]:g}")
    return jnp.asarray(lam)


def pair_products(lam: jax.Array) -> jax.Array:
    """The products λiλj, i < j, on a simplex of any dimension: (..., k) to (..., k(k-1)/2)."""
    first, second = np.triu_indices(lam.shape[-1], 1)
    return lam[..., first] * lam[..., second]


def quadratic_basis(lam: ArrayLike) -> jax.Array:
    """Λ = (λ1, ..., λ4, λ1λ2, λ1λ3, λ1λ4, λ2λ3, λ2λ4, λ3λ4): (..., 4) to (..., 10)."""
    lam = jnp.asarray(lam)
    return jnp.concatenate([lam, pair_products(lam)], axis=-1)
