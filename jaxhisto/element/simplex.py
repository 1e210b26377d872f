"""The reference tetrahedron's numbering, and the paper's basis Λ of the quadratics."""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

CELL = (0, 1, 2, 3)
EDGES = tuple(combinations(CELL, 2))
#: Face j lies opposite vertex j.
FACES = tuple(tuple(vertex for vertex in CELL if vertex != opposite) for opposite in CELL)


def pair_products(lam: jax.Array) -> jax.Array:
    """The products λiλj, i < j, on a simplex of any dimension: (..., k) to (..., k(k-1)/2)."""
    first, second = np.triu_indices(lam.shape[-1], 1)
    return lam[..., first] * lam[..., second]


def quadratic_basis(lam: ArrayLike) -> jax.Array:
    """Λ = (λ1, ..., λ4, λ1λ2, λ1λ3, λ1λ4, λ2λ3, λ2λ4, λ3λ4): (..., 4) to (..., 10)."""
    lam = jnp.asarray(lam)
    return jnp.concatenate([lam, pair_products(lam)], axis=-1)
