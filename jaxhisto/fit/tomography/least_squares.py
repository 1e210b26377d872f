"""Penalised least squares for one regularisation, by SciPy's CG or L-BFGS-B."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, cg

from jaxhisto.fit.tomography.penalties import Penalty, Smooth, squares_by_column

#: A solver stops when a step would gain less than this share of the objective.
_LEAST_GAIN = 1e-9
#: The same for a trial, whose solution is only scored.
_LEAST_GAIN_OF_TRIAL = 1e-5
#: The chosen solution is polished by asking for this share of that again, since slivers, or a few
#: very precise rays, make the steps small long before the minimum.
_POLISH = 1e-6
#: A polish that runs out of steps has converged all the same if it gained less than this share.
_SETTLED = 1e-4
#: The objective of the best constant, scaled. Below 1, L-BFGS-B would judge gains absolutely.
_SCALE = 1e8


class Solution(NamedTuple):
    """The unknowns, and whether the solver met its tolerance."""

    unknowns: np.ndarray
    converged: bool


class Problem:
    """The least of Σ weights × (matrix @ unknowns − values)² + α × penalty, within bounds."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        values: np.ndarray,
        weights: np.ndarray,
        penalty: Penalty,
        bounds: tuple[float, float],
        max_steps: int,
        least_gain: float = _LEAST_GAIN,
    ) -> None:
        self.matrix, self.values, self.weights = matrix, values, weights
        self._penalty, self._bounds, self._max_steps = penalty, bounds, max_steps
        self._back, self._least_gain = matrix.T, least_gain
        self._diagonal = squares_by_column(matrix, weights)
        lengths = matrix @ np.ones(matrix.shape[1])
        mean = (weights * lengths) @ values / (weights @ lengths**2)
        level, self._about_mean = np.clip(mean, *bounds), weights @ (values - mean * lengths) ** 2
        #: The constant that fits best, which is the solution for an infinite α.
        self.constant = np.full(matrix.shape[1], level)
        self._rest = values - level * lengths
        #: The objective's unit.
        self._size = weights @ self._rest**2 / _SCALE
        self._solutions = {np.inf: Solution(self.constant, True)}
        self._polished: dict[float, Solution] = {}

    def trial(self, weights: np.ndarray) -> "Problem":
        """The same with other weights, solved more roughly."""
        settings = self._penalty, self._bounds, self._max_steps, _LEAST_GAIN_OF_TRIAL
        return Problem(self.matrix, self.values, weights, *settings)

    def balance(self) -> float:
        """The α at which the penalty is as stiff as the data."""
        stiffness = _capped(self._penalty.diagonal(self.constant), 0.5)
        return squares_by_column(self.matrix, moderate(self.weights)).sum() / stiffness.sum()

    def squares(self, unknowns: np.ndarray) -> np.ndarray:
        """The weighted square of each residual."""
        return self.weights * (self.matrix @ unknowns - self.values) ** 2

    def is_constant(self) -> bool:
        """Whether the constant fits to rounding."""
        return _SCALE * self._size <= 1e-26 * (self.weights @ self.values**2)

    def is_shut_out(self, unknowns: np.ndarray) -> bool:
        """Whether a constant beyond the bounds fits far better than these do."""
        rounding = 1e-12 * (self.weights @ self.values**2)
        # The fewer the rays, the more a constant gains by chance.
        factor = 1.2 + 20 / np.count_nonzero(self.weights)
        return self.squares(unknowns).sum() > factor * self._about_mean + rounding

    def solve(self, alpha: float) -> Solution:
        """It starts from the solution for the nearest α so far."""
        if self.is_constant():
            return self._solutions[np.inf]
        if alpha not in self._solutions:
            nearest = min(self._solutions, key=lambda known: abs(np.log(known / alpha)))
            start = self._solutions[nearest].unknowns
            self._solutions[alpha] = self._improved(alpha, start, self._least_gain)
        return self._solutions[alpha]

    def polished(self, alpha: float) -> Solution:
        """The same, to a much finer tolerance."""
        if alpha not in self._polished:
            self._polished[alpha] = self._polish(alpha, self.solve(alpha))
        return self._polished[alpha]

    def _polish(self, alpha: float, rough: Solution) -> Solution:
        if rough is self._solutions[np.inf] or not rough.converged:
            return rough
        unknowns, converged = self._improved(alpha, rough.unknowns, _POLISH * self._least_gain)
        before, after = (self._objective(alpha, each) for each in (rough.unknowns, unknowns))
        if not after < before:  # only rounding was left
            return rough
        return Solution(unknowns, converged or before - after < _SETTLED * before)

    def _objective(self, alpha: float, unknowns: np.ndarray) -> float:
        return self.squares(unknowns).sum() + alpha * self._penalty(unknowns - self.constant)[0]

    def _improved(self, alpha: float, start: np.ndarray, least_gain: float) -> Solution:
        diagonal = self._diagonal + alpha * self._penalty.diagonal(start)
        # In these units the Hessian has a diagonal of about 1. Unused points have none.
        units = np.sqrt(self._size) / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
        is_linear = isinstance(self._penalty, Smooth) and np.isinf(self._bounds).all()
        method = self._conjugate_gradients if is_linear else self._descend
        change, converged = method(alpha, (start - self.constant) / units, units, least_gain)
        return Solution(np.clip(self.constant + units * change, *self._bounds), converged)

    def _conjugate_gradients(
        self, alpha: float, start: np.ndarray, units: np.ndarray, least_gain: float
    ) -> tuple[np.ndarray, bool]:
        def times(change: np.ndarray) -> np.ndarray:
            change = units * change
            pull = self._back @ (self.weights * (self.matrix @ change))
            return units * (pull + alpha * self._penalty(change)[1])

        operator = LinearOperator((len(start),) * 2, times, dtype=float)
        load = units * (self._back @ (self.weights * self._rest))
        change, failed, objective = start, 0, np.inf
        while not failed:  # the tolerance follows the objective down
            now = self._objective(alpha, self.constant + units * change)
            if not 0 < now < objective / 10:
                break
            objective, enough = now, np.sqrt(least_gain * self._size * now)
            change, failed = cg(
                operator, load, change, rtol=1e-14, atol=enough, maxiter=self._max_steps
            )
        return change, not failed

    def _descend(
        self, alpha: float, start: np.ndarray, units: np.ndarray, least_gain: float
    ) -> tuple[np.ndarray, bool]:
        def objective(change: np.ndarray) -> tuple[float, np.ndarray]:
            change = units * change
            residuals, (roughness, pull) = self.matrix @ change - self._rest, self._penalty(change)
            weighted = self.weights * residuals
            gradient = 2 / self._size * units * (self._back @ weighted + alpha * pull)
            return (weighted @ residuals + alpha * roughness) / self._size, gradient

        low, high = ((bound - self.constant) / units for bound in self._bounds)
        steps = {"maxiter": self._max_steps, "maxfun": 20 * self._max_steps}
        result = optimize.minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(low, high) if np.isfinite(self._bounds).any() else None,
            options={"ftol": least_gain, "maxcor": 5, **steps},
        )
        # A line search also fails at the minimum itself, where only rounding is left to gain.
        downhill = np.clip(result.x - result.jac, low, high) - result.x
        is_level = downhill @ downhill <= self._least_gain * result.fun
        return result.x, bool(result.success or is_level)


def moderate(weights: np.ndarray) -> np.ndarray:
    """The rays' weights, fit to judge scales by: a few very precise rays do not drown the rest."""
    return _capped(weights, 0.9)


def _capped(sizes: np.ndarray, quantile: float) -> np.ndarray:
    return np.minimum(sizes, 100 * np.quantile(sizes[sizes > 0], quantile, method="lower"))
