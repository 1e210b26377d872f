"""The parts of segments that lie in one cell each, and the integral of each of Λ along them."""

from typing import Any

import numpy as np

from jaxhisto.element.simplex import Simplex

#: For some pieces: the segment, the cell and the integrals. A row whose segment is −1 is no piece.
Run = tuple[np.ndarray, np.ndarray, np.ndarray]


class Pieces:
    """Takes pieces a few at a time, and integrates them while they are in the cache."""

    def __init__(self, cell: Simplex, lengths: np.ndarray, room: int, dtype: Any) -> None:
        self._cell, self._lengths, self._count = cell, lengths, 0
        # What is never written to takes no memory.
        self._integrals = np.empty((room, cell.n_coefficients), dtype)
        self._parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]

    def add(
        self,
        segments: np.ndarray,
        cells: np.ndarray,
        shares: np.ndarray,
        middles: np.ndarray,
        changes: np.ndarray,
    ) -> None:
        """Those `shares` of the segments, with λ in their middles and its change along them."""
        lengths = shares * self._lengths.take(segments)
        columns = np.empty((self._cell.n_coefficients, len(cells)))
        linear = np.multiply(middles, lengths, out=columns[: len(middles)])
        # The mean of λiλj is the product of the middles, and a twelfth of that of the changes.
        spread = changes * (lengths / 12)
        for column, (i, j) in zip(columns[len(middles) :], self._cell.edges, strict=True):
            np.multiply(linear[i], middles[j], out=column)
            column += spread[i] * changes[j]
        self._next_rows(len(cells))[:] = columns.T
        self._parts.append((segments, cells, shares))

    def drop(self, least: np.ndarray) -> None:
        """Those so far whose share is no more than the `least` of their segment."""
        segments, _, shares = self._joined()
        shares[shares <= least.take(segments)] = 0

    def finished(self, numbers: np.ndarray) -> tuple[Run, np.ndarray]:
        """All, for segments with those `numbers`, and the sum of each segment's lengths."""
        segments, cells, shares = self._joined()
        owners = numbers.astype(np.int32).take(segments)
        owners[shares <= 0] = -1
        self._integrals.resize((self._count, self._cell.n_coefficients), refcheck=False)
        run = owners, cells.astype(np.int32, copy=False), self._integrals
        return run, np.bincount(segments, shares, len(numbers)) * self._lengths

    def _joined(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if len(self._parts) > 1:
            segments, cells, shares = map(np.concatenate, zip(*self._parts, strict=True))
            self._parts = [(segments, cells, shares)]
        return self._parts[0]

    def _next_rows(self, count: int) -> np.ndarray:
        start, old = self._count, self._integrals
        self._count += count
        if self._count > len(old):
            self._integrals = np.empty((2 * self._count, old.shape[1]), old.dtype)
            self._integrals[:start] = old[:start]
        return self._integrals[start : self._count]
