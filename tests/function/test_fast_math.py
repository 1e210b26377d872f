import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhisto.function.fast_math import cosine, exponential, sine
from jaxhisto.function.traced import trace

RNG = np.random.default_rng(0)
ANGLES = np.concatenate([RNG.normal(size=10_000) * 10.0**power for power in (-200, -8, 0, 2, 7)])
NEAR_ZEROS = np.arange(-1000, 1000) * (np.pi / 2)


@pytest.mark.parametrize(
    ("fast", "exact", "x", "ulps"),
    [
        (sine, np.sin, np.r_[ANGLES, NEAR_ZEROS], 3),
        (cosine, np.cos, np.r_[ANGLES, NEAR_ZEROS], 3),
        (exponential, np.exp, np.r_[RNG.uniform(-707, 709.7, 50_000), ANGLES[:30_000]], 2),
    ],
)
def test_accuracy(fast, exact, x, ulps):
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(fast)(x)), exact(x), ulps)


def test_special_values():
    x = np.array([np.nan, np.inf, -np.inf, 0, 800, -800])
    np.testing.assert_array_equal(jax.jit(exponential)(x), [np.nan, np.inf, 0, 1, np.inf, 0])
    np.testing.assert_array_equal(jax.jit(sine)(x[:4]), [np.nan, np.nan, np.nan, 0])
    np.testing.assert_array_equal(jax.jit(cosine)(x[:4]), [np.nan, np.nan, np.nan, 1])


def test_huge_angles_are_right_to_their_own_rounding():
    x = 10 ** RNG.uniform(8, 300, 10_000)
    for fast, exact in ((sine, np.sin), (cosine, np.cos)):
        assert (abs(jax.jit(fast)(x) - exact(x)) <= np.minimum(2, 2 * np.spacing(x))).all()


def test_a_function_keeps_its_values_and_derivatives():
    def f(p):
        looped = jax.lax.fori_loop(0, 2, lambda _, value: jnp.tanh(value), p[2])
        return jax.jit(jnp.cos)(p).sum() * jnp.exp(jnp.sin(p[0] * looped))

    def fast(p):
        return trace(f, p).at_coordinates(p, fast=True)

    point = jnp.array([0.3, -2.0, 5.0])
    assert "cosine" in str(jax.make_jaxpr(fast)(point))
    assert fast(point) == pytest.approx(float(f(point)), rel=1e-14)
    np.testing.assert_allclose(*(jax.jit(jax.hessian(g))(point) for g in (fast, f)), rtol=1e-13)
