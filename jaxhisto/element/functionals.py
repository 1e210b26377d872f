"""Degrees of freedom. Each is a weighted sum of f at barycentric nodes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Final, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced, matmul, real_array
from jaxhisto.element import dense_nodes, fixed_nodes
from jaxhisto.element.densities import (
    SIMPLEX_NAMES,
    Density,
    Uniform,
    orthogonalised_products,
    require_density,
)
from jaxhisto.element.parameters import Parametric, static
from jaxhisto.element.quadrature import Rule
from jaxhisto.element.simplex import CELL, EDGES, FACES, barycentric
from jaxhisto.function.function import Function

#: Takes the product of a quadratic and an interpolant on the fixed nodes exactly.
DEFAULT_DEGREE = max(fixed_nodes.DEGREES.values()) + 2
_EVERY_CARRIER = {2: EDGES, 3: FACES, 4: (CELL,)}

#: Where f is sampled: Gauss rules of a degree, the fixed nodes for None, or the dense nodes.
Degree = int | Literal["dense"] | None
DENSE: Final = "dense"


class Piece(NamedTuple):
    """Some functionals, as nodes (Q, 4) and weights (Q, m). Equal keys mean equal nodes."""

    key: Hashable
    nodes: Any
    weights: jax.Array


class Functionals(Parametric):
    """One or more degrees of freedom that belong together."""

    def __len__(self) -> int:
        raise NotImplementedError

    def _pieces(self, degree: Degree, rule_of: Callable[[Density], Rule]) -> list[Piece]:
        """The functionals in order."""
        raise NotImplementedError


class _DensityFunctionals(Functionals):
    density: Density
    on: Any = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_density("density", self.density)
        self._set("on", _carriers(self.on, self.density.n_vertices))

    def __len__(self) -> int:
        shape = jax.ShapeDtypeStruct((1, self.density.n_vertices), jnp.result_type(float))
        rule = Rule(shape, shape.update(shape=(1,)))  # type: ignore[arg-type]
        return len(self.on) * jax.eval_shape(self._test_functions, rule).shape[1]

    def _test_functions(self, rule: Rule) -> jax.Array:
        """What f is integrated against, at the rule's nodes: shape (Q, m)."""
        raise NotImplementedError

    def _pieces(self, degree: Degree, rule_of: Callable[[Density], Rule]) -> list[Piece]:
        rule = rule_of(self.density)
        weights = rule.weights[:, None] * self._test_functions(rule)
        if degree == DENSE:
            weights = dense_nodes.weights_at_dense_nodes(rule.nodes, weights)
            return self._on_carriers(DENSE, dense_nodes.dense_nodes(len(self.on[0])), weights)
        if degree is not None:
            return self._on_carriers(id(self.density), rule.nodes, weights)
        weights = fixed_nodes.weights_at_fixed_nodes(rule.nodes, weights)
        return self._on_carriers("fixed", fixed_nodes.fixed_nodes(len(self.on[0])), weights)

    def _on_carriers(self, key: Hashable, nodes: Any, weights: jax.Array) -> list[Piece]:
        product = np.matmul if isinstance(nodes, np.ndarray) else matmul
        vertices = np.eye(len(CELL), dtype=nodes.dtype)
        return [Piece((key, on), product(nodes, vertices[list(on)]), weights) for on in self.on]


class Moments(_DensityFunctionals):
    """The mean of f, or of f times `against`, under a density.

    Args:
        density: On an edge, a face or the cell.
        against: Maps one barycentric point of that simplex to a number, or to m numbers for
            m functionals. Without it the functional is the plain weighted mean.
        on: The cell's vertices (0 to 3) that the density's vertices stand for, as `(1, 2, 3)`;
            or a list of such. By default all four faces, all six edges, or the cell.

    >>> len(Moments(Uniform(3))), len(Moments(Uniform(4), against=lambda lam: lam))
    (4, 4)
    """

    against: Callable[[jax.Array], Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.against is not None:
            self._set("against", Function(self.against, "`against`"))

    def _test_functions(self, rule: Rule) -> jax.Array:
        if self.against is None:
            return jnp.ones_like(rule.weights)[:, None]
        return jax.vmap(self.against)(rule.nodes).reshape(len(rule.nodes), -1)

    def _pieces(self, degree: Degree, rule_of: Callable[[Density], Rule]) -> list[Piece]:
        if degree is None and self.against is None and self.density == Uniform(3):
            nodes, weights = fixed_nodes.face_mean_rule()
            return self._on_carriers("face mean", nodes, jnp.asarray(weights[:, None]))
        return super()._pieces(degree, rule_of)


class QuadraticMoments(_DensityFunctionals):
    """Moments against the density's own `orthogonal_quadratics`; they vanish on affine f.

    Args:
        density: On an edge, a face or the cell, which have 1, 3 and 6 such quadratics ψij.
        combinations: A row for each functional, which gives its combination of the ψij.
            By default each ψij makes one functional.
        on: As in `Moments`.
    """

    combinations: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.combinations is None:
            return
        vertices = self.density.n_vertices
        pairs = vertices * (vertices - 1) // 2
        self._set("combinations", _finite_matrix("combinations", self.combinations, pairs))

    def _test_functions(self, rule: Rule) -> jax.Array:
        psi = orthogonalised_products(rule, rule.nodes)
        if self.combinations is None:
            return psi
        return matmul(psi, self.combinations.T.astype(psi.dtype))


class WeightedSums(Functionals):
    """Any functionals: the sums `weights @ f(nodes)`. `degree` does not affect them.

    Args:
        nodes: Barycentric points of the cell, shape (Q, 4). They cannot be traced.
        weights: A row for each functional, shape (m, Q). By default the Q point values.

    >>> len(WeightedSums([[1, 0, 0, 0], [0, 1, 0, 0]], [[0.5, 0.5]]))
    1
    """

    nodes: Any = static()
    weights: Any = None

    def __post_init__(self) -> None:
        if is_traced(self.nodes):
            raise TypeError("nodes cannot be traced; give them in NumPy, or use Moments")
        shape = barycentric(self.nodes, len(CELL)).shape
        if len(shape) > 2 or 0 in shape:
            raise ValueError(f"nodes must have shape (Q, 4), got {shape}")
        nodes = np.atleast_2d(np.asarray(self.nodes, dtype=float))
        self._set("nodes", tuple(map(tuple, nodes.tolist())))
        if self.weights is not None:
            self._set("weights", _finite_matrix("weights", self.weights, len(nodes)))

    def __len__(self) -> int:
        return len(self.nodes) if self.weights is None else self.weights.shape[-2]

    def _pieces(self, degree: Degree, rule_of: Callable[[Density], Rule]) -> list[Piece]:
        weights = np.eye(len(self.nodes)) if self.weights is None else self.weights.T
        return [Piece(self.nodes, np.array(self.nodes), jnp.asarray(weights, dtype=float))]


def functional_list(name: str, functionals: Any) -> tuple[Functionals, ...]:
    """One group of functionals or a list of them, as a tuple."""
    groups = tuple(functionals) if isinstance(functionals, Sequence) else (functionals,)
    for group in groups:
        if not isinstance(group, Functionals):
            raise TypeError(
                f"{name} must be Moments, QuadraticMoments or WeightedSums, got {group!r}"
            )
    return groups


def _finite_matrix(name: str, value: Any, columns: int) -> Any:
    matrix = real_array(name, value)
    if matrix.ndim not in (1, 2) or matrix.shape[-1] != columns:
        raise ValueError(f"{name} must have shape (functionals, {columns}), got {matrix.shape}")
    if not is_traced(matrix) and not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be finite, got {np.asarray(matrix).tolist()}")
    return matrix.reshape(-1, columns).copy()


def _carriers(on: Any, vertices: int) -> tuple[tuple[int, ...], ...]:
    if on is None:
        return _EVERY_CARRIER[vertices]
    try:
        rows = np.atleast_2d(on)
    except ValueError:
        rows = np.empty(0)
    fits = rows.dtype.kind in "iu" and rows.shape[1:] == (vertices,)
    if not fits or any(len(set(row) & set(CELL)) != vertices for row in rows.tolist()):
        raise ValueError(
            f"a density on {SIMPLEX_NAMES[vertices]} goes on {vertices} different vertices "
            f"from 0 to 3, as on={_EVERY_CARRIER[vertices][0]}; got on={on!r}"
        )
    return tuple(map(tuple, rows.tolist()))
