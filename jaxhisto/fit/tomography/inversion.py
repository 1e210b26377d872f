"""A continuous quadratic field from measured line integrals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from jaxhisto.base.accuracy import warn_of_accuracy
from jaxhisto.base.arguments import whole_number
from jaxhisto.base.cpu import one_blas_thread
from jaxhisto.base.settings import own_settings
from jaxhisto.base.sharding import to_host
from jaxhisto.field.field import Field
from jaxhisto.field.space import continuous_space
from jaxhisto.fit.tomography.bodies import Bodies
from jaxhisto.fit.tomography.checks import checked_bounds, finite_array, positive_array
from jaxhisto.fit.tomography.least_squares import Problem, moderate
from jaxhisto.fit.tomography.penalties import Edges, Penalty, Smooth
from jaxhisto.fit.tomography.ray_operator import RayOperator
from jaxhisto.fit.tomography.rays import Rays, by_ray, weights_of
from jaxhisto.fit.tomography.regularisation import cross_validated, fitting_the_noise
from jaxhisto.fit.tomography.slopes import Slopes, bernstein_basis
from jaxhisto.mesh.mesh import cell_of, host_arrays, layout_of

#: The total variation is rounded off below this share of the data's typical slope.
_SOFTNESS = 0.3


@dataclass(frozen=True, eq=False)
class Inversion:
    """What `from_line_integrals` found. For a series, the numbers are arrays of its shape."""

    field: Field
    #: "converged"; "max_steps"; or "noise_not_reached", if no field fits the data to their noise.
    status: str
    #: The root mean square of the residuals of the rays that meet the mesh, in the values' unit.
    misfit: Any
    #: The weight of the penalty. It is infinite if a constant on each separate body fits.
    regularisation: Any
    #: Whether each cell is crossed by no ray, so that the penalty alone has filled it in.
    unseen: np.ndarray

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance, and any noise that was given was reached."""
        return self.status == "converged"

    def __repr__(self) -> str:
        return (
            f"Inversion({self.status}, misfit {np.sqrt(np.mean(np.square(self.misfit))):.3g}, "
            f"{self.unseen.sum():,} of {len(self.unseen):,} cells unseen)"
        )


@own_settings
def from_line_integrals(
    values: Any,
    rays: Rays,
    *,
    noise: Any = None,
    regularisation: Any = None,
    penalty: Literal["smooth", "edges"] = "smooth",
    bounds: tuple[float | None, float | None] | None = None,
    max_steps: int = 10_000,
    progress: Callable[[int, float], None] | None = None,
    spare_mib: int = 3072,
) -> Inversion:
    """The continuous field u with the least Σ ((rays(u) − values) / noise)² + α × penalty(u).

    Args:
        values: One for each ray. Further axes hold a series, which becomes the field's value
            shape; each of its steps is fitted as if it were alone.
        rays: The rays. Those that miss the mesh are left out.
        noise: The standard deviation of the values: one number, one for each ray, or one for
            each value. α is then chosen so that the residuals are of that size. Without it,
            α is chosen by cross-validation.
        regularisation: α itself, or one for each step of a series.
        penalty: "smooth" is the integral of |∇u|². "edges" is that of |∇u|, which keeps jumps.
        bounds: (lower, upper), either of which may be None. They hold at every point.
        max_steps: The most iterations of one solve.
        progress: Called before each solve, with the step of the series and α.
        spare_mib: The fit needs no matrix, but is about three times as fast with sparse copies of
            the rays and the penalty. It spends up to about so many MiB on them.

    >>> import jaxhisto as jh
    >>> ends = jh.parallel_beam(np.arange(12) / 4, np.arange(-5, 6) / 8, length=2, centre=[.5, .5])
    >>> rays = Rays(jh.cube_mesh(4, dimension=2), *ends)
    >>> values = rays(jh.reconstruct(lambda p: p[0] * p[1], rays.mesh, jh.Volumetric()))
    >>> result = from_line_integrals(values, rays, noise=1e-4)
    >>> result.status, round(float(result.field([0.5, 0.4])), 2)
    ('converged', 0.2)
    """
    if not isinstance(rays, Rays):
        raise TypeError(
            f"expected Rays after the values, got {type(rays).__name__}; "
            "make them with Rays(mesh, starts, ends)"
        )
    values = by_ray(rays, "values", finite_array("values", values)).astype(float)
    if not values.size:
        raise ValueError(f"values has shape {values.shape}, expected at least one for each ray")
    if penalty not in ("smooth", "edges"):
        raise ValueError(f'penalty must be "smooth" or "edges", got {penalty!r}')
    series, deviations = values.shape[1:], _deviations(noise, rays, values.shape)
    alphas = _given_alphas(regularisation, series)
    limits = checked_bounds(bounds), whole_number("max_steps", max_steps, 1, 10**9)
    spare = whole_number("spare_mib", spare_mib, 0, 10**9) << 20
    values, mesh = values.reshape(len(values), -1), rays.mesh

    space, basis = continuous_space(mesh), bernstein_basis(cell_of(mesh))
    numbers, lengths = layout_of(mesh).on_host(space.numbers), to_host(rays.lengths).ravel()
    slopes = Slopes(*host_arrays(mesh), numbers, space.size)
    smooth = Smooth(slopes, spare) if penalty == "smooth" else None
    spare -= smooth.kept_bytes if smooth else 0
    operator = RayOperator(weights_of(rays), numbers, space.size, basis, spare)
    bodies, meets = Bodies(operator, numbers), lengths > 0
    unknowns, unreached, unfinished = np.empty((space.size, len(alphas))), [], []
    residuals, shut_out, loose = np.empty(values.shape), [], []
    with one_blas_thread():
        for step, (column, deviation) in enumerate(zip(values.T, deviations.T, strict=True)):
            listen = partial(progress or (lambda *_: None), step)
            weights = meets / deviation**2
            roughness = smooth or _edges(slopes, lengths, column, moderate(weights))
            problem = Problem(operator, bodies, column, weights, roughness, *limits)
            alpha = None if regularisation is None else alphas[step]
            if alpha is None and noise is not None:
                alpha = fitting_the_noise(problem, listen)
                unreached += [step] * (alpha is None)
            alphas[step] = cross_validated(problem, listen) if alpha is None else alpha
            listen(alphas[step])
            unknowns[:, step], converged = problem.polished(alphas[step])
            unfinished += [step] * (not converged)
            residuals[:, step] = operator @ unknowns[:, step] - column
            shut_out += [step] * int(problem.is_shut_out(residuals[:, step]))
            loose += [step] * bodies.any_is_loose(column, weights, residuals[:, step])

    residuals = residuals[meets]
    if loose:
        warn_of_accuracy(
            f"the mesh has separate bodies, and the rays cross one too little to fix its values"
            f"{_where(loose, len(alphas))}; leave that body out, or merge the mesh's points"
        )
    _doubt_the_misses(values[~meets], values[meets], residuals)
    if shut_out and not unreached:  # which has a warning of its own
        warn_of_accuracy(
            f"the values lie beyond the bounds{_where(shut_out, len(alphas))}: a constant "
            f"outside {limits[0]} fits them far better than any field within; "
            "check the sign and the units of both"
        )
    # So that the rounding in evaluating the field cannot take it past a bound.
    (lower, upper), margin = limits[0], 64 * np.finfo(lengths.dtype).eps * abs(unknowns).max(axis=0)
    unknowns = unknowns.clip(lower + margin, upper - margin)
    coefficients = (basis @ unknowns[numbers]).reshape(*numbers.shape, *series)
    return Inversion(
        Field(mesh, coefficients.astype(lengths.dtype)),
        _status(unfinished, unreached, residuals / deviations[meets], max_steps),
        np.sqrt(np.mean(residuals**2, axis=0)).reshape(series)[()],
        alphas.reshape(series)[()],
        _unseen(rays),
    )


def _deviations(noise: Any, rays: Rays, shape: tuple[int, ...]) -> np.ndarray:
    """Shape (rays, steps)."""
    noise = positive_array("noise", finite_array("noise", 1 if noise is None else noise))
    if noise.shape not in ((), rays.shape, rays.shape + shape[1:]):
        raise ValueError(
            f"noise has shape {noise.shape}, expected one number, {rays.shape} for one a ray, "
            "or the shape of values"
        )
    rows = noise.reshape(shape[0] if noise.ndim else 1, -1)
    return np.broadcast_to(rows, (shape[0], int(np.prod(shape[1:]))))


def _given_alphas(regularisation: Any, series: tuple[int, ...]) -> np.ndarray:
    alphas = positive_array("regularisation", 1 if regularisation is None else regularisation)
    if alphas.shape not in ((), series):
        raise ValueError(
            f"regularisation has shape {alphas.shape}, expected one number"
            + f", or {series} for one a step" * bool(series)
        )
    return np.broadcast_to(alphas, series).flatten()


def _edges(slopes: Slopes, lengths: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Penalty:
    """Its softness follows the spread of the rays' means, so that units make no difference."""
    longest = float(lengths.max())
    values, lengths = values * np.sqrt(weights), lengths * np.sqrt(weights)
    rest = values - lengths * (lengths @ values) / (lengths @ lengths)
    spread = np.linalg.norm(rest) / np.linalg.norm(lengths)
    return Edges(slopes, _SOFTNESS * (spread or 1) / longest)


def _unseen(rays: Rays) -> np.ndarray:
    unseen = np.ones(rays.mesh.n_cells, bool)
    for _, cells, _ in weights_of(rays).host_runs():
        unseen[cells] = False
    return unseen


def _doubt_the_misses(missed: np.ndarray, fitted: np.ndarray, residuals: np.ndarray) -> None:
    expected = max(3 * np.sqrt(np.mean(residuals**2)), 0.05 * np.sqrt(np.mean(fitted**2)))
    if missed.size and np.sqrt(np.mean(missed**2)) > expected:
        warn_of_accuracy(
            f"{len(missed):,} of the rays miss the mesh and are left out, though they measured "
            f"up to {abs(missed).max():.3g}; the mesh should cover all that they pass through"
        )


def _where(steps: list[int], count: int) -> str:
    return f" in {len(steps):,} of the series' steps, first in step {steps[0]}" * (count > 1)


def _status(unfinished: list[int], unreached: list[int], scaled: np.ndarray, max_steps: int) -> str:
    """The worst that happened, after a warning of each fault."""
    where = partial(_where, count=scaled.shape[1])
    if unreached:
        warn_of_accuracy(
            f"no field on this mesh fits the values to their noise{where(unreached)}, so "
            "cross-validation chose the regularisation, and the residuals are "
            f"{np.sqrt(np.mean(scaled[:, unreached] ** 2)):.3g} times the noise; "
            "use a finer mesh, or check the noise and any bounds"
        )
    if unfinished:
        warn_of_accuracy(
            f"the solver did not converge within {max_steps:,} iterations{where(unfinished)}; "
            "raise max_steps or the regularisation, or look for very thin cells, or for rays "
            "with far less noise than the others"
        )
    return "max_steps" if unfinished else "noise_not_reached" if unreached else "converged"
