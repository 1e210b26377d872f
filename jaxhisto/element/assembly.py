"""From a list of functionals to the matrices that reconstruction needs."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import matmul
from jaxhisto.element import dense_nodes
from jaxhisto.element.densities import Density
from jaxhisto.element.functionals import DEFAULT_DEGREE, DENSE, Degree, Functionals
from jaxhisto.element.quadrature import Rule
from jaxhisto.element.simplex import CELL, quadratic_basis

#: H holds means of products of two quadratics, and must be exact.
_LEAST_DEGREE = 4


@jax.tree_util.register_static
@dataclass(frozen=True)
class KnownNodes:
    """Nodes that depend on no parameter, and so can be read while tracing."""

    data: bytes

    def array(self) -> np.ndarray:
        return np.frombuffer(self.data).reshape(-1, len(CELL))


class Assembly(NamedTuple):
    """An element with n degrees of freedom, 4 or 10, on Q nodes."""

    #: Barycentric, (Q, 4).
    nodes: jax.Array
    #: (Q, n): samples @ weights are the degrees of freedom.
    weights: jax.Array
    #: H, (n, n).
    matrix: jax.Array
    #: (n, 10): row i is the dual basis function χi in Λ. NaN if H is singular.
    dual: jax.Array
    #: (Q, 10): samples @ operator are the coefficients in Λ.
    operator: jax.Array
    #: The same nodes, unless they are those of Gauss rules.
    known_nodes: KnownNodes | None


class Unisolvence(NamedTuple):
    """Whether an element's degrees of freedom determine a polynomial."""

    #: Whether H has full rank.
    unisolvent: jax.Array
    #: The numerical rank of H.
    rank: jax.Array
    #: The numerical rank of its block D. Rank 6 does not imply unisolvence.
    d_rank: jax.Array
    #: The 2-norm condition number of H, its rows scaled to length 1.
    condition: jax.Array


def assemble(functionals: Sequence[Functionals], degree: Degree, factor: Any) -> Assembly:
    """The functionals' matrices, with every weight multiplied by `factor`."""
    rules: dict[int, Rule] = {}

    def rule_of(density: Density) -> Rule:
        if id(density) not in rules:
            rules[id(density)] = density._checked_rule(_rule_degree(degree))
        return rules[id(density)]

    pieces = [piece for group in functionals for piece in group._pieces(degree, rule_of)]
    blocks: dict[Hashable, Any] = {piece.key: piece.nodes for piece in pieces}
    starts, total = {}, 0
    for key, block in blocks.items():
        starts[key], total = total, total + len(block)
    nodes = jnp.concatenate([jnp.asarray(block, dtype=float) for block in blocks.values()])
    columns = [
        jnp.pad(weights, [(starts[key], total - starts[key] - len(weights)), (0, 0)])
        for key, _, weights in pieces
    ]
    weights = jnp.concatenate(columns, axis=1) * factor
    basis = quadratic_basis(nodes)
    size = weights.shape[1]
    matrix = matmul(weights.T, basis[:, :size])
    scales = _row_scales(weights)
    inverse = jnp.linalg.inv(matrix / scales)
    # The least singular value, to within a factor of √10.
    regular = 1 / jnp.linalg.norm(jax.lax.stop_gradient(inverse)) > _noise(matrix)
    dual = inverse.T / scales * jnp.where(regular, 1.0, jnp.nan)
    dual = jnp.pad(dual, [(0, 0), (0, basis.shape[1] - size)])
    moving = isinstance(degree, int)
    known = None if moving else KnownNodes(np.concatenate([*blocks.values()]).tobytes())
    return Assembly(nodes, weights, matrix, dual, matmul(weights, dual), known)


@jax.jit
def unisolvence(assembly: Assembly) -> Unisolvence:
    """The report on an assembled element."""
    matrix = assembly.matrix
    scaled = matrix / _row_scales(assembly.weights)

    def rank(block: jax.Array) -> jax.Array:
        return jnp.sum(jnp.linalg.svdvals(block) > _noise(matrix), dtype=int)

    lengths = jnp.linalg.norm(matrix, axis=1, keepdims=True)
    values = jnp.linalg.svdvals(matrix / jnp.where(lengths == 0, 1, lengths))
    regular = jnp.isfinite(assembly.dual).all()
    return Unisolvence(
        regular,
        jnp.where(regular, len(matrix), jnp.minimum(rank(scaled), len(matrix) - 1)),
        rank(scaled[4:, 4:]),
        jnp.where(regular | jnp.isnan(values[0]), values[0] / values[-1], jnp.inf),
    )


def _rule_degree(degree: Degree) -> int:
    if degree is None:
        return DEFAULT_DEGREE
    return dense_nodes.DEGREE + 2 if degree == DENSE else max(degree, _LEAST_DEGREE)


def _row_scales(weights: jax.Array) -> jax.Array:
    # Not the row's own length, which would blow a row of rounding errors up to full size.
    norms = jax.lax.stop_gradient(abs(weights).sum(axis=0))[:, None]
    return jnp.where(norms == 0, 1, norms)


def _noise(matrix: jax.Array) -> float:
    """The singular values that rounding alone can give a scaled H: 3e-13, or 3e-6 in float32."""
    return float(jnp.finfo(matrix.dtype).eps) ** 0.8
