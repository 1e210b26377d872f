"""The box round some points, with its sides along the axes."""

from typing import NamedTuple, Self

import numpy as np


class Box(NamedTuple):
    """Its lowest and its highest corner, in float64."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of_points(cls, points: np.ndarray) -> Self:
        """For `points` whose last axis holds the coordinates."""
        others = tuple(range(points.ndim - 1))
        return cls(points.min(axis=others).astype(float), points.max(axis=others).astype(float))

    @classmethod
    def of_cells(cls, points: np.ndarray, cells: np.ndarray) -> Self:
        """Points that no cell uses do not count."""
        return cls.of_points(points[np.bincount(cells.ravel(), minlength=len(points)) > 0])

    def text(self, digits: int) -> str:
        """Such as "[0, 1] × [0, 2]"."""
        ends = zip(self.low, self.high, strict=True)
        return " × ".join(f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in ends)
