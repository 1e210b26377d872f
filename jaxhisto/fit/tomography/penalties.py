"""What a field pays for being rough."""

from functools import cached_property
from typing import Protocol, Self

import numpy as np

from jaxhisto.fit.tomography.slopes import Slopes

#: About what the smooth penalty takes as a matrix.
_BYTES_A_CELL = 500


class Curvature(Protocol):
    """Stands for half a penalty's Hessian, in one step of Newton's method."""

    @property
    def diagonal(self) -> np.ndarray: ...

    def times(self, change: np.ndarray) -> np.ndarray: ...

    def moved(self, change: np.ndarray, share: float) -> "Curvature":
        """That for the next step, after a `share` of the `change` that this one asked for."""


class Penalty(Protocol):
    """A convex function of the unknowns that is least for a constant."""

    slopes: Slopes

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value, and half its gradient."""

    def curvature(self, unknowns: np.ndarray) -> Curvature: ...


class Smooth:
    """The integral of |∇u|². It is a quadratic form, and so its own curvature.

    If that fits in the `spare` bytes, it is also kept as a matrix, which is faster.
    """

    def __init__(self, slopes: Slopes, spare: int) -> None:
        self.slopes = slopes
        # The mean square of a linear function with the k vertex values g is (Σg² + (Σg)²) / k(k+1).
        k = slopes.n_vertices
        self._by_vertex = (np.eye(k) + 1) / (k * (k + 1))
        self.diagonal = slopes.diagonal(self._response)
        needed = _BYTES_A_CELL * len(slopes.volumes)
        self.kept_bytes = needed if needed <= spare else 0
        self._kept = slopes.assembled(self._by_vertex) if self.kept_bytes else None

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        gradients = self.slopes(unknowns)
        fluxes = self._response(gradients)
        return np.vdot(gradients, fluxes), self.slopes.back(fluxes)

    def times(self, change: np.ndarray) -> np.ndarray:
        return self(change)[1] if self._kept is None else self._kept @ change

    def curvature(self, unknowns: np.ndarray) -> Self:
        return self

    def moved(self, change: np.ndarray, share: float) -> Self:
        return self

    def _response(self, gradients: np.ndarray) -> np.ndarray:
        return np.tensordot(self._by_vertex, gradients, 1) * self.slopes.volumes


class Edges:
    """The total variation, as the integral of √(|∇u|² + softness²) by the vertices' rule."""

    def __init__(self, slopes: Slopes, softness: float) -> None:
        self.slopes, self._softness = slopes, softness

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        gradients = self.slopes(unknowns)
        squares = _dot(gradients, gradients)
        sizes, weights = np.sqrt(squares + self._softness**2), self.slopes.volumes / len(gradients)
        gradients *= weights / (2 * sizes)
        return (squares / (sizes + self._softness) @ weights).sum(), self.slopes.back(gradients)

    def curvature(self, unknowns: np.ndarray) -> Curvature:
        gradients = self.slopes(unknowns)
        return _EdgesCurvature(self.slopes, self._softness, gradients, np.zeros_like(gradients))


class _EdgesCurvature:
    """The Hessian itself is nearly flat along a steep gradient, so that steps overshoot.

    Chan, Golub and Mulet (1999) give the gradients' directions unknowns of their own, the `duals`.
    With none, the steps are safe but short. As the duals settle, this becomes the Hessian.
    """

    def __init__(
        self, slopes: Slopes, softness: float, gradients: np.ndarray, duals: np.ndarray
    ) -> None:
        self._slopes, self._softness, self._duals = slopes, softness, duals
        self._sizes = np.sqrt(_dot(gradients, gradients) + softness**2)
        self._directions = gradients / self._sizes
        self._weights = slopes.volumes / (2 * len(gradients) * self._sizes)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self._slopes.diagonal(self._response)

    def times(self, change: np.ndarray) -> np.ndarray:
        return self._slopes.back(self._response(self._slopes(change)))

    def moved(self, change: np.ndarray, share: float) -> Curvature:
        turns = self._slopes(change)
        across = turns - self._duals * _dot(self._directions, turns)
        duals = self._directions + across / self._sizes
        duals /= np.sqrt(np.maximum(_dot(duals, duals), 1))
        gradients = self._directions * self._sizes + share * turns
        return _EdgesCurvature(self._slopes, self._softness, gradients, duals)

    def _response(self, turns: np.ndarray) -> np.ndarray:
        along = self._duals * (_dot(self._directions, turns) / 2)
        along += self._directions * (_dot(self._duals, turns) / 2)
        return np.multiply(np.subtract(turns, along, out=along), self._weights, out=along)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("kac,kac->kc", left, right)[:, None]
