"""The least of a penalised sum of squares within bounds, by SciPy's CG or L-BFGS-B."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from jaxhisto.fit.tomography.penalties import Curvature, Penalty, Smooth
from jaxhisto.fit.tomography.ray_operator import RayOperator

#: L-BFGS-B is given an objective of this size. Below 1, it would judge gains absolutely.
_SCALE = 1e8
#: Where the objective is not quadratic, one step of Newton's method leaves this share of the slope.
_FORCING = 0.02
_MOST_NEWTON_STEPS = 200
_EPS = float(np.finfo(float).eps)


class Solution(NamedTuple):
    """The unknowns, and whether the solver met its tolerance."""

    unknowns: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Objective:
    """Σ weights × (rays @ unknowns − values)² + α × penalty, with bounds on each unknown."""

    rays: RayOperator
    values: np.ndarray
    weights: np.ndarray
    #: `rays.squares(weights)`.
    squares: np.ndarray
    alpha: float
    penalty: Penalty
    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value, and half its gradient."""
        residuals, (roughness, pull) = self.rays @ unknowns - self.values, self.penalty(unknowns)
        weighted = self.weights * residuals
        value = weighted @ residuals + self.alpha * roughness
        return value, self.rays.back(weighted) + self.alpha * pull

    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def is_quadratic(self) -> bool:
        return isinstance(self.penalty, Smooth) and not self.is_bounded()

    def times(self, curvature: Curvature, change: np.ndarray) -> np.ndarray:
        """The product with half the Hessian."""
        pull = self.rays.back(self.weights * (self.rays @ change))
        return pull + self.alpha * curvature.times(change)

    def units(self, curvature: Curvature) -> np.ndarray:
        """In these, half the Hessian has a diagonal of 1. Unused points have none."""
        diagonal = self.squares + self.alpha * curvature.diagonal
        return 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))


def descend(objective: Objective, start: np.ndarray, least_gain: float, max_steps: int) -> Solution:
    """By L-BFGS-B, until a step gains that share. In stiff places it stops long before the end."""
    size = objective.weights @ objective.values**2 / _SCALE
    units = np.sqrt(size) * objective.units(objective.penalty.curvature(start))

    def scaled(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        value, pull = objective(units * unknowns)
        return value / size, 2 / size * units * pull

    low, high = objective.lower / units, objective.upper / units
    result = optimize.minimize(
        scaled,
        start / units,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high) if objective.is_bounded() else None,
        options={"ftol": least_gain, "maxcor": 5, "maxiter": max_steps, "maxfun": 20 * max_steps},
    )
    return Solution(units * result.x, result.nit < max_steps)


def newton(objective: Objective, start: np.ndarray, least_gain: float, max_steps: int) -> Solution:
    """By Newton's method, until the slope promises that share, or CG has taken `max_steps`."""
    unknowns, (value, pull) = start, objective(start)
    curvature, steps = objective.penalty.curvature(start), _Steps(objective, max_steps)
    for _ in range(_MOST_NEWTON_STEPS):
        room = np.where(pull > 0, unknowns - objective.lower, objective.upper - unknowns)
        held = room <= 4 * _EPS * abs(unknowns)
        units = objective.units(curvature)
        slope, rounding = np.linalg.norm(units * pull * ~held), np.linalg.norm(unknowns / units)
        aim = max(np.sqrt(least_gain * value), 4 * _EPS * rounding)
        # The aim falls with the value, which is no reason to start again.
        if (is_level := bool(slope <= 2 * aim)) or steps.left <= 0:
            return Solution(unknowns, is_level)
        tolerance = max(aim, 0 if objective.is_quadratic() else _FORCING * slope)
        change = steps.within_bounds(unknowns, pull, curvature, units * ~held, tolerance)
        for share in 0.5 ** np.arange(40):
            moved = np.clip(unknowns + share * change, objective.lower, objective.upper)
            if (there := objective(moved))[0] <= value * (1 + 1e3 * _EPS):
                break
        else:
            break
        unknowns, (value, pull), curvature = moved, there, curvature.moved(change, share)
    return Solution(unknowns, False)


class _Steps:
    """The steps of Newton's method, which share one allowance of CG's iterations."""

    def __init__(self, objective: Objective, allowance: int) -> None:
        self._objective, self.left = objective, allowance

    def within_bounds(
        self,
        unknowns: np.ndarray,
        pull: np.ndarray,
        curvature: Curvature,
        units: np.ndarray,
        tolerance: float,
    ) -> np.ndarray:
        """A change that lowers the quadratic model. An unknown with the unit 0 is held."""
        low, high = self._objective.lower - unknowns, self._objective.upper - unknowns
        change, load, gain = np.zeros(len(pull)), -pull, 0.0
        # One that meets a bound is held there, and the others are solved for again, since in a
        # sliver it costs dearly to stop one unknown and not its neighbours.
        while self.left > 0:
            further = self._solved(curvature, units, load, tolerance)
            walls = np.where(further < 0, low, high)
            with np.errstate(all="ignore"):
                reach = np.where(further == 0, np.inf, abs((walls - change) / further))
            if (first := reach.min()) >= 1:
                return change + further
            # Up to the first wall, the model is sure to fall.
            for share in [*(each for each in 0.25 ** np.arange(5) if each > first), first]:
                tried = np.where(reach <= share, walls, change + share * further)
                load = -pull - self._objective.times(curvature, tried)
                if tried @ (load - pull) > gain:
                    break
            change, gain, units = tried, tried @ (load - pull), np.where(reach <= share, 0, units)
        return change

    def _solved(
        self, curvature: Curvature, units: np.ndarray, load: np.ndarray, tolerance: float
    ) -> np.ndarray:
        def times(change: np.ndarray) -> np.ndarray:
            self.left -= 1
            return units * self._objective.times(curvature, units * change)

        operator = LinearOperator((len(load),) * 2, times, dtype=float)
        return units * cg(operator, units * load, rtol=1e-14, atol=tolerance, maxiter=self.left)[0]
