"""The rays as a linear map from the unknowns of the continuous quadratics, on the host."""

from functools import reduce

import numpy as np
from scipy import sparse

from jaxhisto.fit.tomography.weights import Weights, assembled, ray_starts, shortened
from jaxhisto.mesh.search.line_pieces import Run

#: A piece brings about four unknowns that the one before it did not have.
_BYTES_A_PIECE = 52
_ENTRIES_AT_ONCE = 1 << 23


class RayOperator:
    """It works from the traced pieces where they lie. A cell has its `numbers`, for the `basis`.

    As many pieces as fit in the `spare` bytes are also kept summed by unknown, which is faster.
    """

    def __init__(
        self, weights: Weights, numbers: np.ndarray, size: int, basis: np.ndarray, spare: int
    ) -> None:
        self.shape, self._numbers, self._basis = (weights.n_rays, size), numbers, basis
        self._runs, room = weights.host_runs(), spare // _BYTES_A_PIECE
        kept: list[Run] = []
        others: list[Run] = []
        for rays, cells, integrals in self._runs:
            kept.append((rays[:room], cells[:room], integrals[:room]))
            others.append((rays[room:], cells[room:], integrals[room:]))
            room = max(0, room - len(rays))
        # Each run's transpose visits all the cells.
        self._kept, self._others = self._assembled(kept), shortened(others, 4 * len(numbers))
        self._kept_back = self._kept.T

    def __matmul__(self, unknowns: np.ndarray) -> np.ndarray:
        sums = self._kept @ unknowns
        if self._others:
            rows = (unknowns[self._numbers] @ self._basis.T).ravel()
            for rays, cells, integrals in self._others:
                starts = ray_starts(rays)
                blocks = integrals[:, None], cells, starts
                part = sparse.bsr_array(blocks, shape=(len(starts) - 1, len(rows)))
                sums[rays[0] : rays[-1] + 1] += part @ rows
        return sums

    def back(self, values: np.ndarray) -> np.ndarray:
        """The product with the transpose."""
        sums = self._kept_back @ values
        if self._others:
            rows = np.zeros(self._numbers.shape)
            for rays, cells, integrals in self._others:
                entries = values[rays], cells, np.arange(len(cells) + 1, dtype=np.int32)
                rows += sparse.csc_array(entries, shape=(len(rows), len(cells))) @ integrals
            sums += np.bincount(self._numbers.ravel(), (rows @ self._basis).ravel(), len(sums))
        return sums

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """For each unknown, the weighted sum of the squares of its rays' entries."""
        parts = (self._assembled([run]) for run in shortened(self._others))
        others = (_squares_by_column(part, weights) for part in parts)
        return sum(others, _squares_by_column(self._kept, weights))

    def lengths_in(self, parts: np.ndarray) -> sparse.csr_array:
        """Each ray's length in each part of the mesh, where `parts` has that of each cell."""
        one = self._basis.sum(axis=1, keepdims=True)
        return assembled(self._runs, (self.shape[0], parts.max() + 1), parts[:, None], one)

    def _assembled(self, runs: list[Run]) -> sparse.csr_array:
        return assembled(runs, self.shape, self._numbers, self._basis)


def _squares_by_column(matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """With no copy of the whole."""
    step = -(-len(weights) // (1 + matrix.nnz // _ENTRIES_AT_ONCE))
    parts = (slice(start, start + step) for start in range(0, len(weights), step))
    return reduce(np.add, (matrix[rows].power(2).T @ weights[rows] for rows in parts))
