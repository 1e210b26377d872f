"""The reference simplex: its numbering, and the polynomials on it."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from math import factorial, isqrt, prod
from typing import Any, Self

import numpy as np

from jaxhisto.base.arguments import real_array, whole_number
from jaxhisto.base.arrays import is_traced, namespace
from jaxhisto.base.types import Array, Nodes

#: Some of a simplex's vertices, which span an edge, a face or the whole.
Entity = tuple[int, ...]
#: Beyond this, the nodes for one rough cell would take gigabytes.
MAX_DIMENSION = 5

_NUMBERS_IN_CACHE = 1 << 13


@dataclass(frozen=True)
class Simplex:
    """The simplex with so many vertices, numbered from 0."""

    n_vertices: int

    @classmethod
    def of_dimension(cls, dimension: Any) -> Self:
        """From a user's `dimension=`."""
        return cls(1 + whole_number("dimension", dimension, 1, MAX_DIMENSION))

    @classmethod
    def with_coefficients(cls, count: int) -> Self:
        """The one on which a quadratic has so many."""
        return cls(isqrt(2 * count))

    @property
    def plural(self) -> str:
        """What to call such cells."""
        names = {1: "intervals", 2: "triangles", 3: "tetrahedra"}
        return names.get(self.dimension, f"{self.dimension}-simplices")

    @property
    def dimension(self) -> int:
        return self.n_vertices - 1

    @property
    def vertices(self) -> Entity:
        return tuple(range(self.n_vertices))

    @cached_property
    def edges(self) -> tuple[Entity, ...]:
        return tuple(combinations(self.vertices, 2))

    @cached_property
    def tails(self) -> np.ndarray:
        """The lower vertex of each edge."""
        return np.array(self.edges)[:, 0]

    @cached_property
    def heads(self) -> np.ndarray:
        """The higher vertex of each edge."""
        return np.array(self.edges)[:, 1]

    @cached_property
    def facets(self) -> tuple[Entity, ...]:
        """Facet j lies opposite vertex j."""
        return tuple(combinations(self.vertices, self.dimension))[::-1]

    @property
    def n_coefficients(self) -> int:
        """Of a quadratic in Λ: one for each vertex, and then one for each edge."""
        return self.n_vertices + len(self.edges)

    @cached_property
    def mass(self) -> np.ndarray:
        """The mean over the simplex of each product of two of Λ."""
        linear = np.eye(self.n_vertices, dtype=int)
        powers = np.vstack([linear, linear[self.tails] + linear[self.heads]])
        powers = powers[:, None] + powers
        factorials = np.array([factorial(k) for k in range(self.n_vertices + 4)], float)
        shares = factorials[self.dimension] / factorials[self.dimension + powers.sum(axis=2)]
        return factorials[powers].prod(axis=2) * shares

    def entities(self) -> list[Entity]:
        """All of them, from the whole down to the vertices."""
        sizes = range(self.n_vertices, 0, -1)
        return [entity for size in sizes for entity in combinations(self.vertices, size)]

    def coefficients_on(self, entity: Entity) -> list[int]:
        """The places in Λ of those that a quadratic depends on there, in the entity's own order."""
        return [*entity, *(self.n_vertices + self.edges.index(e) for e in combinations(entity, 2))]

    def lattice(self, parts: int) -> np.ndarray:
        """The barycentric points that divide each edge into so many `parts`."""
        return _exponents(self.n_vertices, parts) / parts

    def embed(self, lam: Nodes, entity: Entity) -> Nodes:
        """Barycentric points of `entity`, as points of this simplex."""
        xp, zeros = namespace(lam), np.zeros(len(lam), lam.dtype)
        columns = [lam[:, entity.index(v)] if v in entity else zeros for v in self.vertices]
        return xp.stack(columns, axis=1)

    def inward(self, lam: Nodes, share: float) -> Nodes:
        """`lam`, moved this share of the way to the centroid."""
        return lam + share * (1 / self.n_vertices - lam)


INTERVAL, TRIANGLE, TETRAHEDRON = Simplex(2), Simplex(3), Simplex(4)


def barycentric(lam: Any, vertices: int) -> Array:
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
    return lam


def pair_products(lam: Array) -> Array:
    """The products λiλj, i < j, on a simplex of any dimension: (..., k) to (..., k(k-1)/2)."""
    first, second = np.triu_indices(lam.shape[-1], 1)
    return lam[..., first] * lam[..., second]


def quadratic_basis(lam: Array) -> Array:
    """The paper's Λ: the λi, and then the λiλj. On a tetrahedron (..., 4) to (..., 10)."""
    return namespace(lam).concatenate([lam, pair_products(lam)], axis=-1)


def bernstein(lam: Nodes, degree: int) -> Any:
    """The Bernstein polynomials of `degree` at `lam`, shape (nodes, polynomials)."""
    exponents, scales = _bernstein_terms(lam.shape[1], degree)
    powers = namespace(lam).stack([lam.T**power for power in range(degree + 1)], axis=1)

    def some(rows: slice) -> Any:
        factors = (powers[vertex][column[rows]] for vertex, column in enumerate(exponents))
        return prod(factors, start=scales[rows, None].astype(lam.dtype))

    # NumPy is about twice as fast on factors that stay in the cache.
    step = 1 + _NUMBERS_IN_CACHE // max(1, len(lam)) if namespace(lam) is np else len(scales)
    parts = [some(slice(start, start + step)) for start in range(0, len(scales), step)]
    return namespace(lam).concatenate(parts).T


@cache
def _bernstein_terms(vertices: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    exponents = _exponents(vertices, degree)
    scales = [factorial(degree) / prod(map(factorial, row)) for row in exponents.tolist()]
    return exponents.T, np.array(scales)


def _exponents(vertices: int, degree: int) -> np.ndarray:
    """Every row of so many whole numbers that sum to `degree`, in ascending order."""
    bars = np.array([*combinations(range(degree + vertices - 1), vertices - 1)])
    return np.diff(bars, prepend=-1, append=degree + vertices - 1) - 1
