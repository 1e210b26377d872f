"""`tolerance=` is a promise about every entry."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.tuning import estimates

MIXED = [
    *jh.paper.ELEMENTS,
    jh.Interior(1.5),
    jh.FaceVolume(0.444, 0.138),
    jh.Volumetric(1, 5, as_printed=True),
]


def bump(random):
    centre, width = random.uniform(0.2, 0.8, 3), random.uniform(0.03, 0.2)
    return lambda p: jnp.exp(-jnp.sum((p - centre) ** 2) / width**2) + p[0] ** 3


def wave(random):
    k = random.normal(0, 5, (2, 3))
    return lambda p: jnp.sin(k[0] @ p) * jnp.cos(k[1] @ p * p[2])


def step_on_a_wave(random):
    smooth, height = wave(random), 10 ** random.uniform(-3, 0)
    return lambda p: smooth(p) + height * (jnp.sum((p - 0.4) ** 2) < 0.02)


@pytest.fixture
def draws(monkeypatch):
    """How many cells each draw has taken."""
    counts, draw = [], estimates.draw

    def counted(shares, count, seed):
        counts.append(count)
        return draw(shares, count, seed)

    monkeypatch.setattr(estimates, "draw", counted)
    return counts


@pytest.mark.parametrize("kind", [bump, wave, step_on_a_wave])
def test_every_entry_is_within_the_tolerance(kind, jittered_mesh, draws):
    random, estimated = np.random.default_rng(0), 0
    points, cells = np.asarray(jittered_mesh(20).points), np.asarray(jittered_mesh(20).cells)
    graded = jh.Mesh(points * (0.3 + 0.7 * points), random.permutation(cells))
    for mesh in (jh.cube_mesh(20), jittered_mesh(20), graded):
        f = kind(random)
        exact = np.asarray(jh.sweep(f, mesh, MIXED))
        for tolerance in (0.005, 0.02):
            found = np.asarray(jh.sweep(f, mesh, MIXED, tolerance=tolerance))
            np.testing.assert_allclose(found, exact, rtol=tolerance)
            estimated += not np.array_equal(found, exact, equal_nan=True)
    assert estimated >= 4
    assert max(draws) < 0.3 * len(cells)
    np.testing.assert_array_equal(jh.sweep(f, mesh, MIXED, tolerance=0.02), found)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_arrays_of_any_size_keep_the_promise(size):
    def f(p):
        return size * jnp.array([jh.paper.f2(p), 5.0, p[0] ** 3])

    problem = f, jh.cube_mesh(18), jh.Interior(np.linspace(0.5, 4, 17))
    np.testing.assert_allclose(jh.sweep(*problem, tolerance=0.01), jh.sweep(*problem), rtol=0.01)


def test_what_cannot_be_estimated_is_measured(draws):
    mesh, element = jh.cube_mesh(18), jh.Interior()
    for f, options in [
        (lambda p: p[0] * p[1], {"tolerance": 0.01}),
        (jh.paper.f2, {"tolerance": 1e-6}),
        (jh.paper.f2, {"tolerance": 0.01, "degree": 3}),
    ]:
        exact = jh.sweep(f, mesh, element, degree=options.get("degree"))
        assert jh.sweep(f, mesh, element, **options) == exact
    jax.eval_shape(lambda e: jh.sweep(jh.paper.f2, mesh, e, tolerance=0.01), element)
    assert not draws
    with pytest.warns(jh.AccuracyWarning, match="not finite in 1,734 of"):
        assert np.isnan(jh.sweep(lambda p: (p[0] - 1 / 17) ** 1.5, mesh, element, tolerance=0.01))


def test_a_grid_keeps_its_winner_and_its_error(jittered_mesh, draws):
    problem = [jh.paper.f2, jh.paper.f8], [jittered_mesh(20), jh.cube_mesh(3)], jh.Volumetric
    grid = {"theta": [0, 0.1, 0.5, 1], "gamma": np.geomspace(0.5, 4, 9)}
    exact, found = (
        jh.grid_search(*problem, weights=[1, 0.001], **grid, tolerance=t) for t in (None, 0.02)
    )
    assert draws
    assert (found.element, found.error) == (exact.element, pytest.approx(exact.error, rel=1e-10))
    np.testing.assert_allclose(found.table, exact.table, rtol=0.02)


def test_a_family_keeps_a_keyword_of_its_own():
    def family(tolerance):
        return jh.Interior(tolerance)

    result = jh.grid_search(jh.paper.f2, jh.cube_mesh(2), family, tolerance=[1, 2])
    assert result.grid == {"tolerance": [1, 2]}


@pytest.mark.parametrize("tolerance", [0, -1, 1, 5, np.nan, [0.1, 0.2]])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        jh.sweep(jh.paper.f2, jh.cube_mesh(2), jh.Linear(), tolerance=tolerance)
