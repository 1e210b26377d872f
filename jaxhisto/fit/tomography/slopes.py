"""The gradient of a continuous quadratic, from its Bernstein coefficients, cell by cell."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from jaxhisto.element.simplex import Simplex
from jaxhisto.mesh.barycentric import barycentric_gradients
from jaxhisto.mesh.measures import volumes_of

#: A symmetric linear map of each cell's gradients, which have the shape (vertices, axes, cells).
Response = Callable[[np.ndarray], np.ndarray]
_CELLS_AT_ONCE = 1 << 16


class Slopes:
    """The linear map from `size` unknowns to ∇u at each vertex of each cell."""

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, numbers: np.ndarray, size: int
    ) -> None:
        cell, corners = Simplex(cells.shape[1]), points.astype(float)[cells]
        self._numbers, self._size = np.ascontiguousarray(numbers.T, np.intp), size
        self._gradients = np.array(barycentric_gradients(corners.transpose(1, 2, 0), np))
        self.volumes, self.n_vertices = volumes_of(corners), cell.n_vertices
        steepest = np.linalg.norm(self._gradients, axis=1).max(axis=0)
        longest = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2).max(axis=1)
        #: About how many times as long as thick the typical cell is.
        self.elongation = float(np.median(steepest * longest))
        # At vertex i the gradient is 2 Σj (bij − bi0) ∇λj, where bii is the vertex's coefficient.
        # With the differences first, a constant has no slope even in a sliver.
        places = np.diag(cell.vertices)
        places[cell.tails, cell.heads] = np.arange(cell.n_vertices, cell.n_coefficients)
        places[cell.heads, cell.tails] = places[cell.tails, cell.heads]
        picks = 2 * np.eye(cell.n_coefficients)[places]
        self._differences = (picks[:, 1:] - picks[:, :1]).reshape(-1, cell.n_coefficients)

    def __call__(self, unknowns: np.ndarray) -> np.ndarray:
        differences = self._differences @ unknowns.take(self._numbers)
        by_vertex = differences.reshape(-1, *self._gradients.shape[1:])
        return np.einsum("kjc,jac->kac", by_vertex, self._gradients)

    def back(self, fluxes: np.ndarray) -> np.ndarray:
        """The transpose."""
        along = np.einsum("kac,jac->kjc", fluxes, self._gradients)
        return self._gathered(self._differences.T @ along.reshape(len(self._differences), -1))

    def diagonal(self, response: Response) -> np.ndarray:
        """That of `back(response(self(unknowns)))`."""
        entries = np.empty(self._numbers.shape)
        for entry, differences in zip(entries, self._differences.T, strict=True):
            by_vertex = differences.reshape(-1, len(self._gradients))
            gradients = np.tensordot(by_vertex, self._gradients, 1)
            np.einsum("kac,kac->c", gradients, response(gradients), out=entry)
        return self._gathered(entries)

    def assembled(self, by_vertex: np.ndarray) -> sparse.csr_array:
        """The matrix of the response that mixes the vertices so, and multiplies by the volume."""
        count, whole = len(self._numbers), sparse.csr_array((self._size,) * 2)
        differences = self._differences.reshape(self.n_vertices, -1, count)
        reference = np.einsum("kjm,ki,iln->jlmn", differences, by_vertex, differences)
        for start in range(0, len(self.volumes), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            gradients, numbers = self._gradients[..., part], self._numbers.T[part].astype(np.int32)
            metrics = np.einsum("jac,lac->cjl", gradients, gradients * self.volumes[part])
            places = numbers.repeat(count), np.tile(numbers, count).ravel()
            whole += sparse.csr_array(
                (np.tensordot(metrics, reference).ravel(), places), whole.shape
            )
        return whole

    def _gathered(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self._numbers.ravel(), entries.ravel(), self._size)


def bernstein_basis(cell: Simplex) -> np.ndarray:
    """The λi² and the 2λiλj as columns in Λ. A quadratic lies between its coefficients in them."""
    basis, edges = np.eye(cell.n_coefficients), np.arange(cell.n_vertices, cell.n_coefficients)
    basis[edges, cell.tails] = basis[edges, cell.heads] = -1
    basis[edges, edges] = 2
    return basis
