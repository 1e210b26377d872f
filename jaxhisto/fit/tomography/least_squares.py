"""The penalised least squares of one set of values, for any regularisation."""

from functools import cached_property

import numpy as np

from jaxhisto.fit.tomography.bodies import Bodies
from jaxhisto.fit.tomography.penalties import Penalty
from jaxhisto.fit.tomography.ray_operator import RayOperator
from jaxhisto.fit.tomography.solvers import Objective, Solution, descend, newton

#: A solver stops when a step would gain less than this share of the objective.
_LEAST_GAIN = 1e-9
#: The same for a trial, whose solution is only scored.
_LEAST_GAIN_OF_TRIAL = 1e-5
#: And for the chosen solution, since slivers, or a few very precise rays, make the steps small
#: long before the minimum.
_LEAST_GAIN_OF_POLISH = 1e-15
#: Thin cells hide what is left to gain by their contrast. The tolerances allow for this much.
_USUAL_CONTRAST = 1000


class Problem:
    """The least of Σ weights × (rays @ unknowns − values)² + α × penalty, within bounds."""

    def __init__(
        self,
        rays: RayOperator,
        bodies: Bodies,
        values: np.ndarray,
        weights: np.ndarray,
        penalty: Penalty,
        bounds: tuple[float, float],
        max_steps: int,
        least_gain: float = _LEAST_GAIN,
    ) -> None:
        self.rays, self._bodies, self.values, self.weights = rays, bodies, values, weights
        self._penalty, self._bounds, self._max_steps = penalty, bounds, max_steps
        self._least_gain, self._squares = least_gain, rays.squares(weights)
        lengths = bodies.lengths.sum(axis=1)
        mean = (weights * lengths) @ values / (weights @ lengths**2)
        self._about_mean = weights @ (values - mean * lengths) ** 2
        levels = bodies.best_levels(values, weights, np.clip(mean, *bounds), bounds)
        #: The constant on each body that fits best, which is the solution for an infinite α.
        self.constant, self._rest = levels[bodies.of_unknowns], values - bodies.lengths @ levels
        self._stiffness = penalty.curvature(self.constant).diagonal
        #: About how much stiffer the typical cell is across than along.
        self.anisotropy = penalty.slopes.elongation**2
        self._solutions = {np.inf: Solution(self.constant, True)}
        self._polished: dict[float, Solution] = {}

    def trial(self, weights: np.ndarray) -> "Problem":
        """The same with other weights, solved more roughly."""
        settings = self._penalty, self._bounds, self._max_steps, _LEAST_GAIN_OF_TRIAL
        return Problem(self.rays, self._bodies, self.values, weights, *settings)

    @cached_property
    def balance(self) -> float:
        """The α at which the penalty is as stiff as the data."""
        weights = moderate(self.weights)
        squares = self._squares if (weights == self.weights).all() else self.rays.squares(weights)
        return squares.sum() / _capped(self._stiffness, 0.5).sum()

    def squares(self, unknowns: np.ndarray) -> np.ndarray:
        """The weighted square of each residual."""
        return self.weights * (self.rays @ unknowns - self.values) ** 2

    def is_constant(self) -> bool:
        """Whether the constant fits to rounding."""
        return self.weights @ self._rest**2 <= 1e-26 * (self.weights @ self.values**2)

    def is_shut_out(self, residuals: np.ndarray) -> bool:
        """Whether a constant beyond the bounds fits far better than a field with these does."""
        rounding = 1e-12 * (self.weights @ self.values**2)
        # The fewer the rays, the more a constant gains by chance.
        factor = 1.2 + 20 / np.count_nonzero(self.weights)
        return self.weights @ residuals**2 > factor * self._about_mean + rounding

    def solve(self, alpha: float) -> Solution:
        """It starts from the solution for the nearest α so far."""
        if self.is_constant():
            return self._solutions[np.inf]
        if alpha not in self._solutions:
            nearest = min(self._solutions, key=lambda known: abs(np.log(known / alpha)))
            self._solutions[alpha] = self._rough(alpha, self._solutions[nearest].unknowns)
        return self._solutions[alpha]

    def polished(self, alpha: float) -> Solution:
        """The same, to a much finer tolerance."""
        if alpha not in self._polished:
            self._polished[alpha] = self._polish(alpha, self.solve(alpha))
        return self._polished[alpha]

    def _rough(self, alpha: float, start: np.ndarray) -> Solution:
        objective, contrast = self._objective(alpha), self._contrast(alpha) / _USUAL_CONTRAST
        found = Solution(start - self.constant, False)
        if not objective.is_quadratic():
            found = descend(objective, found.unknowns, self._least_gain, self._max_steps)
        if objective.is_quadratic() or contrast > 1:
            least_gain = max(self._least_gain / max(contrast, 1), _LEAST_GAIN_OF_POLISH)
            found = newton(objective, found.unknowns, least_gain, self._max_steps)
        return Solution(self._unknowns(found.unknowns), found.converged)

    def _contrast(self, alpha: float) -> float:
        """About how much harder it is to move one unknown than to move it with its neighbours."""
        stiffness, squares = self._stiffness, self._squares[self._squares > 0]
        soft = np.median(stiffness[stiffness > 0]) / self.anisotropy
        return stiffness.max() / (soft + np.median(squares) / alpha)

    def _polish(self, alpha: float, rough: Solution) -> Solution:
        objective, start = self._objective(alpha), rough.unknowns - self.constant
        if rough is self._solutions[np.inf] or (objective.is_quadratic() and not rough.converged):
            return rough
        change, converged = newton(objective, start, _LEAST_GAIN_OF_POLISH, self._max_steps)
        return Solution(self._unknowns(change), converged)

    def _objective(self, alpha: float) -> Objective:
        """Of the change from the constant, so that a large constant costs no digits."""
        lower, upper = (bound - self.constant for bound in self._bounds)
        data = self.rays, self._rest, self.weights, self._squares
        return Objective(*data, alpha, self._penalty, lower, upper)

    def _unknowns(self, change: np.ndarray) -> np.ndarray:
        return np.clip(self.constant + change, *self._bounds)


def moderate(weights: np.ndarray) -> np.ndarray:
    """The rays' weights, fit to judge scales by: a few very precise rays do not drown the rest."""
    return _capped(weights, 0.9)


def _capped(sizes: np.ndarray, quantile: float) -> np.ndarray:
    return np.minimum(sizes, 100 * np.quantile(sizes[sizes > 0], quantile, method="lower"))
