import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.spatial import Delaunay

import jaxhisto as jh
from jaxhisto.element.simplex import TRIANGLE
from jaxhisto.field.space import continuous_space
from jaxhisto.fit.tomography.penalties import Edges, Smooth
from jaxhisto.fit.tomography.ray_operator import RayOperator
from jaxhisto.fit.tomography.rays import weights_of
from jaxhisto.fit.tomography.slopes import Slopes, bernstein_basis
from jaxhisto.fit.tomography.solvers import Objective, newton


def problem(seed):
    """Thin and graded cells, and values that press against both bounds."""
    random = np.random.default_rng(seed)
    points = random.random((30, 2)) ** 3
    mesh = jh.Mesh(points, cells := Delaunay(points).simplices)
    through, directions = points[cells].mean(axis=1).repeat(2, axis=0), random.normal(size=(2, 2))
    directions = 9 * np.tile(directions, (len(cells), 1)) + random.normal(size=through.shape)
    rays, space = jh.Rays(mesh, through - directions, through + directions), continuous_space(mesh)
    numbers = np.asarray(space.numbers)[: len(cells)]
    operator = RayOperator(weights_of(rays), numbers, space.size, bernstein_basis(TRIANGLE), 0)
    values = operator @ random.uniform(-2, 3, space.size)
    return operator, values, Slopes(points, cells, numbers, space.size)


def within_0_and_1(operator, values, penalty, alpha):
    weights, low = np.ones(len(values)), np.zeros(operator.shape[1])
    return Objective(
        operator, values, weights, operator.squares(weights), alpha, penalty, low, low + 1
    )


@pytest.mark.parametrize("alpha", [1e-9, 1e-5])
@pytest.mark.parametrize("seed", range(8))
def test_newton_within_bounds_agrees_with_a_dense_solver(seed, alpha):
    operator, values, slopes = problem(seed)
    smooth, units = Smooth(slopes, 0), np.eye(operator.shape[1])
    objective = within_0_and_1(operator, values, smooth, alpha)
    found, converged = newton(objective, objective.lower, 1e-15, 20_000)
    sizes, modes = np.linalg.eigh([smooth.times(unit) for unit in units])
    rows = [
        np.transpose([operator @ unit for unit in units]),
        (modes * abs(alpha * sizes) ** 0.5).T,
    ]
    dense = lsq_linear(np.vstack(rows), np.r_[values, 0 * sizes], (0, 1), "bvls", 1e-14)
    assert converged
    assert dense.active_mask.any()
    np.testing.assert_allclose(found, dense.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_newton_finds_one_minimum_of_the_total_variation_from_any_start(seed):
    operator, values, slopes = problem(seed)
    objective = within_0_and_1(operator, values, Edges(slopes, 0.3), 0.01)
    rough = np.random.default_rng(0).random(operator.shape[1])
    first, second = (newton(objective, start, 1e-15, 50_000) for start in (0 * rough, rough))
    assert first.converged
    assert second.converged
    np.testing.assert_allclose(first.unknowns, second.unknowns, atol=1e-4)
