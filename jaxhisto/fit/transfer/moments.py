"""The integrals of the monomials up to degree 4 over unions of simplices, in float64."""

from functools import reduce
from math import ceil, factorial, prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxhisto.base.cpu import core_count, jit_with, kernel_options
from jaxhisto.base.memory import aligned
from jaxhisto.element.simplex import Simplex
from jaxhisto.fit.transfer.clipping import Pieces
from jaxhisto.fit.transfer.monomials import monomials
from jaxhisto.mesh.measures import determinants

#: The kernel has one shape in each dimension: at most so many pairs, and so many pieces a call.
PAIRS_AT_ONCE, _PIECES_AT_ONCE = 4096, 1 << 15
_PIECES_A_BLOCK = 256


def pair_moments(pieces: Pieces) -> np.ndarray:
    """Each pair's integrals, over a frame of volume 1: shape (PAIRS_AT_ONCE, monomials)."""
    axes, vertices, count = pieces.corners.shape
    kernel = jit_with(kernel_options(core_count()), _summed_moments, 0)
    sums = []
    for start in range(0, max(count, 1), _PIECES_AT_ONCE):
        size = min(count - start, _PIECES_AT_ONCE)
        corners = aligned((axes, vertices, _PIECES_AT_ONCE), np.dtype(float), np.empty)
        corners[..., :size] = pieces.corners[..., start : start + size]
        corners[..., size : size + _PIECES_A_BLOCK] = 0
        pairs = np.zeros(_PIECES_AT_ONCE, np.int32)
        pairs[:size] = pieces.pairs[start : start + size]
        with jax.enable_x64(True):
            sums.append(np.asarray(kernel(corners, pairs, ceil(size / _PIECES_A_BLOCK))))
    return reduce(np.add, sums)


def _summed_moments(corners: jax.Array, pairs: jax.Array, n_blocks: jax.Array) -> jax.Array:
    cell = Simplex(corners.shape[1])

    def add_block(block: jax.Array, sums: jax.Array) -> jax.Array:
        some, owners = (
            lax.dynamic_slice_in_dim(each, block * _PIECES_A_BLOCK, _PIECES_A_BLOCK, axis=-1)
            for each in (corners, pairs)
        )
        # Each barrier keeps arithmetic out of a loop that XLA does not vectorise.
        rows = lax.optimization_barrier(_moments(cell, lax.optimization_barrier(some)))
        columns = lax.optimization_barrier(lax.optimization_barrier(jnp.stack(rows)).T)
        return sums.at[owners].add(columns, mode="promise_in_bounds")

    zeros = jnp.zeros((PAIRS_AT_ONCE, len(monomials(cell, 4))))
    factors = np.array([_factor(cell, monomial) for monomial in monomials(cell, 4)])
    return lax.fori_loop(0, n_blocks, add_block, zeros) * factors[None]


def _moments(cell: Simplex, corners: jax.Array) -> list[jax.Array]:
    """But for factors, they are the coefficients in t of volume / Π(1 − t · vertex)."""
    constant, *others = monomials(cell, 4)
    volume, centred = lax.optimization_barrier(
        (abs(determinants(corners)), corners - 1 / cell.n_vertices)
    )
    series = {constant: volume}
    for vertex in cell.vertices:
        for factors in others:
            terms = [series[factors]] if vertex else []
            for axis in sorted(set(factors) - {0}):
                at = factors.index(axis)
                lower = 0, *factors[:at], *factors[at + 1 :]
                terms.append(centred[axis - 1, vertex] * series[lower])
            series[factors] = reduce(jnp.add, terms)
    return [*series.values()]


def _factor(cell: Simplex, factors: tuple[int, ...]) -> float:
    powers = [factors.count(axis) for axis in cell.vertices[1:]]
    share = factorial(cell.dimension) / factorial(cell.dimension + sum(powers))
    return share * prod(map(factorial, powers))
