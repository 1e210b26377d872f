import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.paper import f7

MESH = jh.cube_mesh(3)


def integral_of(f):
    return lambda r: jh.reconstruct(lambda p: f(r, p), MESH, jh.Interior(1)).integral()


def test_a_derivative_in_a_balls_radius_is_warned_of_under_jit_too():
    volume = integral_of(lambda r, p: f7(p) < r)
    for slope in (jax.grad(volume), jax.jacfwd(volume), jax.jit(jax.grad(volume)).trace):
        with pytest.warns(jh.AccuracyWarning, match="moves a jump"):
            slope(0.3)
    jax.jit(volume).trace(0.3)


def test_a_jump_that_moves_is_found_though_the_derivative_is_not_zero():
    with pytest.warns(jh.AccuracyWarning, match="moves a jump"):
        jax.grad(integral_of(lambda r, p: jnp.where(f7(p) < r, r + p[0], p[0])))(0.3)


def test_moving_the_points_moves_any_jump():
    def integral(points):
        mesh = jh.Mesh(points, MESH.cells)
        return jh.reconstruct(lambda p: p[0] < 0.37, mesh, jh.Interior(1)).integral()

    with pytest.warns(jh.AccuracyWarning, match="moves a jump"):
        jax.grad(integral)(MESH.points)


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda r, p: r * (p[0] < 0.37), 0.37),
        (lambda r, p: jnp.where(p[0] < r, r - p[0], 0), 0.3),
        (lambda r, p: jax.nn.sigmoid((r - f7(p)) / 0.02), 4 * np.pi * (0.09 + np.pi**2 / 7500)),
    ],
    ids=["a jump's height", "a kink", "a smoothed jump"],
)
def test_a_derivative_that_is_right_draws_no_warning(f, slope):
    assert jax.grad(integral_of(f))(0.3) == pytest.approx(slope, rel=0.005)
