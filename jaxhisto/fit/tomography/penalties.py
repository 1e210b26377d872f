"""What a field pays for being rough, on the Bernstein coefficients of the continuous quadratics."""

from functools import reduce
from typing import Protocol

import numpy as np
from scipy import sparse

from jaxhisto.element.simplex import Simplex
from jaxhisto.mesh.barycentric import barycentric_gradients
from jaxhisto.mesh.measures import volumes_of

_ENTRIES_AT_ONCE = 1 << 23


class Penalty(Protocol):
    """A convex function of the unknowns that is least for a constant."""

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value, and half its gradient."""

    def diagonal(self, unknowns: np.ndarray) -> np.ndarray:
        """About half the diagonal of its Hessian."""


class Slopes:
    """The matrix from the unknowns to ∇u at each vertex of each cell, by vertex, axis and cell."""

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, numbers: np.ndarray, size: int
    ) -> None:
        cell, corners = Simplex(cells.shape[1]), points.astype(float)[cells]
        gradients = np.array(barycentric_gradients(corners.transpose(1, 2, 0), np))
        gradients = np.concatenate([-gradients.sum(axis=0, keepdims=True), gradients])
        # At vertex i the gradient is 2 Σj bij ∇λj, where bii is the vertex's own coefficient.
        places = np.diag(cell.vertices)
        places[cell.tails, cell.heads] = np.arange(cell.n_vertices, cell.n_coefficients)
        places[cell.heads, cell.tails] = places[cell.tails, cell.heads]
        data, columns = np.broadcast_arrays(
            2 * gradients.transpose(1, 2, 0), numbers[:, places].swapaxes(0, 1)[:, None]
        )
        starts = np.arange(0, data.size + 1, cell.n_vertices, dtype=np.int32)
        self.shape, self.volumes = data.shape[:3], volumes_of(corners)
        self.matrix = sparse.csr_array(
            (data.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, size)
        )


class Smooth:
    """The integral of |∇u|², which is the quadratic form of `stiffness`."""

    def __init__(self, slopes: Slopes) -> None:
        # The mean square of a linear function with the k vertex values g is (Σg² + (Σg)²) / k(k+1).
        k, axes, count = slopes.shape
        scale = sparse.diags_array(np.sqrt(slopes.volumes / (k * (k + 1))))
        self.stiffness = sparse.csr_array((slopes.matrix.shape[1],) * 2)
        for axis in range(axes):  # one at a time, to spare memory
            firsts = count * (axis + axes * np.arange(k))
            at_vertices = [scale @ slopes.matrix[first : first + count] for first in firsts]
            terms = sparse.vstack([*at_vertices, sum(at_vertices)], "csr")
            self.stiffness += terms.T @ terms
        self._diagonal = self.stiffness.diagonal()

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        pull = self.stiffness @ unknowns
        return unknowns @ pull, pull

    def diagonal(self, unknowns: np.ndarray) -> np.ndarray:
        return self._diagonal


class Edges:
    """The total variation, as the integral of √(|∇u|² + softness²) by the vertices' rule."""

    def __init__(self, slopes: Slopes, softness: float) -> None:
        self._slopes, self._softness = slopes, softness
        self._weights, self._back = slopes.volumes / slopes.shape[0], slopes.matrix.T

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        gradients, sizes = self._gradients(unknowns)
        gradients *= self._weights / (2 * sizes)
        return ((sizes - self._softness) @ self._weights).sum(), self._back @ gradients.ravel()

    def diagonal(self, unknowns: np.ndarray) -> np.ndarray:
        gradients, sizes = self._gradients(unknowns)
        weights = np.broadcast_to(self._weights / (2 * sizes), gradients.shape)
        return squares_by_column(self._slopes.matrix, weights.ravel())

    def _gradients(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients = (self._slopes.matrix @ unknowns).reshape(self._slopes.shape)
        squares = np.einsum("kac,kac->kc", gradients, gradients)[:, None]
        return gradients, np.sqrt(squares + self._softness**2)


def squares_by_column(matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """The diagonal of matrixᵀ × diag(weights) × matrix, with no copy of the whole."""
    step = -(-len(weights) // (1 + matrix.nnz // _ENTRIES_AT_ONCE))
    parts = (slice(start, start + step) for start in range(0, len(weights), step))
    return reduce(np.add, (matrix[rows].power(2).T @ weights[rows] for rows in parts))


def bernstein_basis(cell: Simplex) -> np.ndarray:
    """The λi² and the 2λiλj as columns in Λ. A quadratic lies between its coefficients in them."""
    basis, edges = np.eye(cell.n_coefficients), np.arange(cell.n_vertices, cell.n_coefficients)
    basis[edges, cell.tails] = basis[edges, cell.heads] = -1
    basis[edges, edges] = 2
    return basis
