import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.paper import f7

MESH = jh.cube_mesh(5)


def ball(p):
    return f7(p) < 0.3


def needle(p):
    return jnp.exp(-jnp.sum((p - np.array([0.31, 0.42, 0.67])) ** 2) / 0.002**2)


def test_a_boundary_layer_has_its_integral_however_it_is_spelled():
    spellings = [
        lambda p: 1000 * jnp.exp(-1000 * p[0]),
        lambda p: 1000 * jnp.exp(-1000 * abs(p[0])),
        jh.parse_formula("1000 / exp(x)^500 / exp(x)^500"),
    ]
    first, *others = (jh.reconstruct(f, MESH, jh.Interior(1)) for f in spellings)
    assert first.integral() == pytest.approx(1, rel=0.01)
    for u in others:
        np.testing.assert_allclose(u.coefficients, first.coefficients, atol=1e-8)
    on_few_nodes = jh.from_samples(np.zeros((384, 84)), MESH, jh.Interior(1))
    assert jh.l1_error(spellings[0], on_few_nodes) == pytest.approx(1, rel=0.01)


def test_singular_densities_are_right_across_a_jump():
    elements = [jh.FaceVolume(0.444, 0.138), jh.Interior(0.05)]
    errors = [jh.l1_error(ball, jh.reconstruct(ball, MESH, element)) for element in elements]
    np.testing.assert_allclose(errors, [0.0473, 0.0497], rtol=0.01)
    np.testing.assert_allclose(jh.sweep(ball, MESH, elements).ravel(), errors, rtol=1e-10)


@pytest.mark.parametrize("element", [jh.Interior(12), jh.EdgeFace(30, 30), jh.FaceVolume(9, 1)])
def test_a_concentrated_density_is_warned_of_where_f_is_not_smooth(element):
    with pytest.warns(jh.AccuracyWarning, match="unresolved in 120 of 384 cells for .*degree=40"):
        jh.reconstruct(ball, MESH, element)
    jh.reconstruct(f7, MESH, element)


def test_f_may_be_singular_or_absent_on_the_boundary():
    u = jh.reconstruct(lambda p: (p[0] - 1e-12) ** -0.5, MESH, jh.Interior(1))
    assert u.integral() == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("n", [2, 3, 4, *jh.paper.SIZES])
def test_the_papers_functions_draw_no_warning(n):
    errors = jh.sweep(jh.paper.FUNCTIONS, jh.cube_mesh(n), jh.Volumetric())
    assert np.isfinite(errors).all()


def test_every_feature_says_how_many_cells_are_unresolved():
    element = jh.Interior()
    zero = jh.Field(MESH, np.zeros((384, 10)))
    for work in (
        lambda: jh.reconstruct(needle, MESH, element),
        lambda: jh.moments(needle, MESH, element),
        lambda: jh.l1_error(needle, zero),
        lambda: jh.l2_error(needle, zero),
        lambda: jh.sweep(needle, MESH, element),
        lambda: jh.grid_search(needle, MESH, jh.Interior, gamma=[1, 2]),
        lambda: jh.Objective(needle, MESH)(element),
        lambda: jax.jit(lambda e: jh.reconstruct(needle, MESH, e)).trace(element),
    ):
        with pytest.warns(jh.AccuracyWarning, match=r"in \d of 384 cells.*adapt.*degree=") as found:
            work()
        assert [warning.filename for warning in found] == [__file__]
    jh.reconstruct(needle, MESH, element, degree=9)


def test_cells_that_are_not_finite_are_counted():
    def half(p):
        return jnp.sqrt(p[0] - 0.5)

    for work in (jh.reconstruct, jh.moments, jh.sweep):
        with pytest.warns(jh.AccuracyWarning, match="not finite in 192 of 384 cells"):
            work(half, MESH, jh.Interior())


def test_a_sheet_that_slips_between_some_cells_probes_is_found_in_all():
    mesh = jh.cube_mesh(9)

    def sheet(p):
        return abs(p[0] - 0.3217) < 0.0006

    assert jh.reconstruct(sheet, mesh, jh.Interior(1)).integral() == pytest.approx(0.0012, rel=0.03)


def test_a_large_traced_mesh_gets_the_same_nodes():
    def integral(mesh):
        return jh.reconstruct(lambda p: jnp.exp(-1500 * p[2]), mesh, jh.Interior(1)).integral()

    mesh = jh.cube_mesh(9)
    assert jax.jit(integral)(mesh) == pytest.approx(float(integral(mesh)), rel=1e-10)
    assert integral(mesh) == pytest.approx(1 / 1500, rel=0.005)


def test_a_degree_means_the_same_everywhere():
    mesh, degree, elements = jh.cube_mesh(3), 11, [jh.Interior(3), jh.EdgeFace()]

    def f(p):
        return jnp.array([jh.paper.f8(p), p[0] ** 3])

    def error(element, mesh=mesh):
        return jh.l1_error(f, jh.reconstruct(f, mesh, element, degree=degree), degree=degree)

    expected = list(map(error, elements))
    np.testing.assert_allclose(jh.sweep(f, mesh, elements, degree=degree).ravel(), expected, 1e-10)
    assert jh.Objective(f, mesh, degree=degree)(elements[0]) == pytest.approx(expected[0])
    grid = jh.grid_search(f, mesh, jh.Interior, gamma=[3, 9], degree=degree)
    assert grid.error == pytest.approx(expected[0])
    tuned = jh.tune(f, mesh, grid, degree=degree)
    assert tuned.error == pytest.approx(error(tuned.element))
    assert tuned.history[0].error == pytest.approx(expected[0])
    assert tuned.error < 0.95 * grid.error
    adapted = jh.adapt(f, mesh, elements[0], max_cells=60, degree=degree)
    assert adapted.error == pytest.approx(error(elements[0], adapted.field.mesh))
    with pytest.raises(ValueError, match="degree must be a whole number from 0 to 60"):
        jh.Objective(f, mesh, degree=61)
