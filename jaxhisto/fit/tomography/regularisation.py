"""Rules that choose the weight α of the penalty. They count it in decades from the balance."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from jaxhisto.fit.tomography.least_squares import Problem
from jaxhisto.fit.tomography.solvers import Solution

#: Hears of each α that is tried.
Listener = Callable[[float], None]

_DECADES = 8
#: A step that gains less than this share is on the floor that the mesh or the noise sets.
_LEAST_GAIN = 0.01
#: If polishing changes the misfit's square by more than this share, the search was too rough.
_MOST_SHIFT = 0.02
_FOLDS = 5
#: So many held-out rays judge well enough, so the other folds are spared.
_ENOUGH_HELD_OUT = 4000


def fitting_the_noise(problem: Problem, listen: Listener) -> float | None:
    """The α at which the weighted squares average 1 (Morozov's discrepancy principle), or None."""
    if problem.squares(problem.constant).sum() <= np.count_nonzero(problem.weights):
        return np.inf
    alpha = _at_the_noise(problem, problem.solve, listen)
    if alpha is None or not (polished := problem.polished(alpha)).converged:
        return alpha
    rough, fine = (problem.squares(u).sum() for u, _ in (problem.solve(alpha), polished))
    if abs(fine - rough) <= _MOST_SHIFT * rough:
        return alpha
    return _at_the_noise(problem, problem.polished, listen)


def _at_the_noise(
    problem: Problem, solve: Callable[[float], Solution], listen: Listener
) -> float | None:
    count, balance = np.count_nonzero(problem.weights), problem.balance

    @cache
    def excess(decades: float) -> float:
        listen(alpha := balance * 10.0**decades)
        return np.log(max(problem.squares(solve(alpha).unknowns).sum() / count, 1e-300))

    # An unfinished solve overstates the misfit, and a larger α is easier to solve for.
    listen(balance)
    at = 0 if solve(balance).converged else _DECADES - 1
    step = -1 if excess(at) > 0 else 1
    while (excess(at + step) > 0) == (step < 0):
        at += step
        if step > 0 and at == _top(problem):
            return balance * 10.0**at
        gain = excess(at + 1) - excess(at) if step < 0 else np.inf
        if at == -_DECADES or (at < -1 and gain < min(_LEAST_GAIN, excess(at))):
            return None
    return balance * 10.0 ** brentq(excess, at, at + step, xtol=0.01)


def cross_validated(problem: Problem, listen: Listener) -> float:
    """The α with which four fifths of the rays best predict the others."""
    if problem.is_constant():
        return np.inf
    folds, balance = _folds(problem), problem.balance
    used = int(np.count_nonzero(problem.weights))
    count = min(_FOLDS, -(-_FOLDS * _ENOUGH_HELD_OUT // used))
    parts = [problem.trial(problem.weights * (folds != fold)) for fold in range(count)]

    @cache
    def score(decades: float) -> float:
        listen(alpha := balance * 10.0**decades)
        solutions = (part.solve(alpha * np.count_nonzero(part.weights) / used) for part in parts)
        return sum(
            problem.squares(solution.unknowns)[folds == fold].sum()
            for fold, solution in enumerate(solutions)
        )

    # A score that is level over small α may still fall further up, so that way is tried first.
    best = at = 0.0
    while at < _top(problem) and score(at) < (1 + 5 * _LEAST_GAIN) * score(best):
        at += 1
        best = min(best, at, key=score)
    while -_DECADES < best <= 0 and score(best - 0.5) < (1 - _LEAST_GAIN) * score(best):
        best -= 0.5
    return balance * 10.0 ** min(best, best + 0.5, best - 0.5, key=score)


def _top(problem: Problem) -> int:
    """At the balance, flat cells are held across only. It takes more to smooth along them."""
    return _DECADES + max(0, int(np.log10(problem.anisotropy)))


def _folds(problem: Problem) -> np.ndarray:
    """The fold of each ray, or -1 if it has no weight. Repeats of a ray share one."""
    random, used = np.random.default_rng(0), problem.weights > 0
    digits, powers = np.frexp((problem.rays @ random.random(problem.rays.shape[1]))[used])
    # Repeats may be summed in different orders.
    distinct, which = np.unique(np.ldexp(digits.round(11), powers), return_inverse=True)
    if len(distinct) < _FOLDS:
        raise ValueError(
            f"cross-validation needs {_FOLDS} different rays that meet the mesh, got "
            f"{len(distinct)}; give a noise that they can be fitted to, or the regularisation"
        )
    folds = np.full(len(used), -1)
    folds[used] = random.permutation(len(distinct))[which] % _FOLDS
    return folds
