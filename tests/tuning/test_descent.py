import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import jaxhisto as jh
from jaxhisto.paper import f4, f8

MESH = jh.cube_mesh(4)
OTHERS = [lambda p: jnp.tanh(4 * (p[0] - p[1] * p[2])), lambda p: 1 / (0.3 + p @ p)]


@pytest.mark.parametrize(
    ("start", "goal"),
    [(jh.FaceVolume(), 0.0860), (jh.EdgeFace(), 0.0847), (jh.Volumetric(), 0.0551)],
    ids=repr,
)
def test_the_papers_objective(start, goal):
    problem = jh.paper.FUNCTIONS, [jh.cube_mesh(n) for n in jh.paper.SIZES]
    result = jh.tune(*problem, start, max_cells=4096)
    assert result.status == "converged"
    assert jh.Objective(*problem)(result.element) == pytest.approx(result.error, rel=1e-12)
    assert result.error <= goal
    assert result.history[-1].error == pytest.approx(result.error, rel=0.005)


@pytest.mark.parametrize(
    ("family", "starts"),
    [(jh.EdgeFace, [(50, 0.02), (80, 80)]), (jh.Volumetric, [(1, 40), (0.9, 0.02), (0, 100)])],
)
def test_poor_starts_end_where_nelder_mead_does(jittered_mesh, family, starts):
    objective = jh.Objective(OTHERS, jittered_mesh(4))
    bounds = [(0, 1) if family is jh.Volumetric else (0.01, 100), (0.01, 100)]
    peer = minimize(lambda p: objective(family(*p)), [0.5, 2], method="Nelder-Mead", bounds=bounds)
    for start in starts:
        result = jh.tune(OTHERS, jittered_mesh(4), family(*start))
        assert result.status == "converged"
        assert result.error <= 1.005 * peer.fun
        assert result.history[0].element == family(*start)
        assert objective(result.element) == pytest.approx(result.error, rel=1e-10)
    if family is jh.Volumetric:
        assert result.element.theta == peer.x[0] == 0


def test_a_parameter_can_be_held_and_a_grid_can_give_the_start(jittered_mesh):
    problem = OTHERS, jittered_mesh(4)
    grid = jh.grid_search(*problem, jh.Volumetric, theta=0.3, gamma=[0.1, 7])
    result = jh.tune(*problem, grid, fixed="theta")
    assert result.history[0].element == grid.element
    assert {step.element.theta for step in result.history} == {0.3}
    assert result.error < grid.error


def test_adam_and_lbfgs_agree():
    optimizers = optax.adam(0.1), optax.lbfgs(memory_size=3)
    adam, lbfgs = (jh.tune(f8, MESH, jh.Interior(9), optimizer) for optimizer in optimizers)
    assert adam.status == lbfgs.status == "converged"
    assert adam.error == pytest.approx(lbfgs.error, rel=1e-3)
    assert adam.error < 0.9 * adam.history[0].error


def test_a_mixture_with_ten_parameters_beats_its_family():
    parts = [jh.Dirichlet([1, 1, 1, 1]), jh.Dirichlet([4, 3, 3, 4])]
    start = jh.GeneralVolumetric(jh.Mixture([0.5, 0.5], parts))
    result = jh.tune(f4, MESH, start, max_steps=60)
    family = jh.grid_search(f4, MESH, jh.Volumetric, theta=[0, 0.5], gamma=np.linspace(2, 5, 8))
    assert result.error < 0.99 * family.error
    assert min(np.min(leaf) for leaf in jax.tree.leaves(result.element)) >= 0


def test_a_bad_optimiser_leaves_the_best_so_far():
    def update(gradient, steps, _):
        return jnp.where(steps < 2, 0.5 * jnp.sign(gradient), jnp.nan), steps + 1

    uphill_then_nan = optax.GradientTransformation(lambda _: 0, update)
    result = jh.tune(f8, MESH, jh.Interior(3), uphill_then_nan)
    assert (result.status, result.element, len(result.history)) == ("nan", jh.Interior(3), 4)
    assert result.message == "stopped after 3 steps: the error or its gradient was not finite"
    result = jh.tune(f8, MESH, jh.Interior(3), uphill_then_nan, max_steps=1)
    assert (result.status, result.element, len(result.history)) == ("max_steps", jh.Interior(3), 2)

    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        jh.tune(f8, MESH, jh.Interior(3), uphill_then_nan, progress=interrupt)
    assert (caught.value.result.status, caught.value.result.error) == ("interrupted", result.error)


def test_the_objective_is_a_pure_function_for_ones_own_loop():
    objective = jh.Objective(f8, MESH)
    slope = jax.jit(jax.grad(lambda element, objective: objective(element, smoothing=0.01)))
    ahead, behind = (objective(jh.Interior(3 + h), smoothing=0.01) for h in (1e-5, -1e-5))
    expected = float(ahead - behind) / 2e-5
    assert slope(jh.Interior(3), objective).gamma == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (jh.Linear(), {}, "no free parameter"),
        (jh.Interior(), {"fixed": ["gamma"]}, "no free parameter"),
        (jh.Volumetric(), {"fixed": ["the"]}, "cannot hold 'the' fixed.*theta, gamma"),
        (jh.Volumetric(1, 5, as_printed=True), {}, "is singular"),
        (jh.Interior(), {"smoothing": -1}, "smoothing must be"),
        (jh.Interior(), {"tolerance": 0}, "tolerance must be a positive number"),
        (jh.Interior(), {"max_steps": -1}, "max_steps must be a whole number"),
    ],
)
def test_bad_input_is_refused(start, options, message):
    with pytest.raises(ValueError, match=message):
        jh.tune(f8, MESH, start, **options)


def test_a_function_that_is_not_finite_is_named():
    with pytest.raises(ValueError, match=r"function 0 .* is not finite on mesh 0"):
        jh.tune(lambda p: jnp.log(p[0] - 0.5), MESH, jh.Interior())
