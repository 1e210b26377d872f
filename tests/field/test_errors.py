import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.element.node_sets import FIXED
from jaxhisto.element.simplex import TETRAHEDRON, bernstein


def zero_on(mesh, *shape):
    return jh.Field(mesh, np.zeros((mesh.n_cells, 10, *shape)))


def scaled(factor, point):
    return factor * jh.paper.f2(point)


def test_the_default_rule_is_positive_and_has_degree_seven():
    nodes, weights = FIXED.error_rule(TETRAHEDRON)
    assert min(nodes.min(), weights.min()) > 0
    np.testing.assert_allclose(weights @ bernstein(nodes, 7), 1 / 120, rtol=1e-12)


def test_the_norms_of_a_known_array(jittered_mesh):
    def f(p):
        return [p[0] * p[1], -2 * p[2] ** 3]

    u = zero_on(jittered_mesh(4), 2)
    expected = {jh.l1_error: 3 / 4, jh.l2_error: (1 / 9 + 4 / 7) ** 0.5, jh.max_error: 2}
    for (norm, value), order in zip(expected.items(), (1, 2, np.inf), strict=True):
        assert norm(f, u) == pytest.approx(value, rel=1e-7)
        per_cell = norm(f, u, per_cell=True)
        assert per_cell.shape == (162,)
        assert np.linalg.norm(per_cell, order) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    "f", [lambda p: abs(p[0] + 0.7 * p[1] - 0.61), lambda p: jnp.sum((p - 0.45) ** 2) < 0.1]
)
def test_the_defaults_assume_no_more_smoothness_than_gauss_rules(jittered_mesh, f):
    default, gauss = (
        jh.reconstruct(f, jittered_mesh(8), jh.Interior(), degree=degree) for degree in (None, 7)
    )
    fine = float(jh.l1_error(f, default, degree=30))
    assert jh.l1_error(f, default) == pytest.approx(fine, rel=0.005)
    assert fine < jh.l1_error(f, gauss, degree=30)


def test_smoothing_is_relative_to_the_residual():
    def excess(factor, n, smoothing):
        f = Partial(scaled, factor)
        u = jh.reconstruct(f, jh.cube_mesh(n), jh.Volumetric())
        return float(jh.l1_error(f, u, smoothing=smoothing) / jh.l1_error(f, u)) - 1

    assert 0 < excess(1.0, 3, 0.01) < 1e-3 < excess(1.0, 3, 0.1)
    assert excess(1e-200, 3, 0.1) == pytest.approx(excess(1.0, 3, 0.1))
    assert excess(1.0, 9, 0.1) == pytest.approx(excess(1.0, 3, 0.1), rel=0.3)
    assert excess(1.0, 3, 0) == pytest.approx(0, abs=1e-14)


def test_a_nan_in_one_cell_spoils_every_norm():
    u = zero_on(jh.cube_mesh(4))
    for norm in (jh.l1_error, jh.l2_error, jh.max_error):
        with pytest.warns(jh.AccuracyWarning, match=r"not finite in \d+ of 162 cells"):
            assert jnp.isnan(norm(lambda p: jnp.sqrt(2.5 - p.sum()), u))


@jax.jit
def loss_and_slope(element):
    """On f7 with even n, where the cone is the midpoint of an edge."""

    def loss(element):
        u = jh.reconstruct(jh.paper.f7, jh.cube_mesh(4), element)
        return jh.l1_error(jh.paper.f7, u, smoothing=0.05)

    return jax.value_and_grad(loss)(element)


@pytest.mark.parametrize(
    "element",
    [
        *(jh.EdgeFace(0.5, 0.5), jh.EdgeFace(1, 1), jh.FaceVolume(1 / 3, 0.25)),
        *(jh.Volumetric(0, 2), jh.Volumetric(1, 2), jh.Volumetric(0.5, 1)),
    ],
    ids=repr,
)
def test_gradients_in_the_element_agree_with_differences(element):
    leaves, structure = jax.tree.flatten(element)
    slope, step = jax.tree.leaves(loss_and_slope(element)[1]), 1e-5

    def loss(index, steps):
        moved = np.array(leaves) + steps * step * np.eye(2)[index]
        return loss_and_slope(structure.unflatten(moved))[0]

    for index in range(2):
        difference = (loss(index, 1) - loss(index, -1)) / (2 * step)
        if isinstance(element, jh.Volumetric) and index == 0 and element.theta in (0, 1):
            assert jnp.isnan(difference)
            way = 1 - 2 * element.theta
            difference = (4 * loss(0, way) - loss(0, 2 * way) - 3 * loss(0, 0)) / (2 * step * way)
        assert slope[index] == pytest.approx(float(difference), rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("degree", [None, 5])
def test_gradients_in_f_and_in_the_points_agree_with_differences(degree):
    mesh = jh.cube_mesh(4)

    @jax.jit
    @jax.value_and_grad
    def loss(arguments):
        centre, points, zeta = arguments

        def f(p):
            return jnp.sqrt(jnp.sum((p - centre) ** 2)) + jnp.exp(jnp.sin(p[0]))

        u = jh.reconstruct(f, jh.Mesh(points, mesh.cells), jh.EdgeFace(zeta, 2), degree=degree)
        return jh.l1_error(f, u, smoothing=0.05) + jh.l2_error(f, u)

    start = [np.full(3, 0.5), np.asarray(mesh.points), np.array(2.0)]
    for index, slope in enumerate(loss(start)[1]):
        way = 1e-6 * np.random.default_rng(index).normal(size=slope.shape)
        ahead, behind = (
            [*start[:index], start[index] + s * way, *start[index + 1 :]] for s in (1, -1)
        )
        difference = (loss(ahead)[0] - loss(behind)[0]) / 2
        assert np.sum(slope * way) == pytest.approx(float(difference), rel=1e-4, abs=1e-16)


def test_the_gradient_of_no_error_is_zero():
    mesh = jh.cube_mesh(2)

    def loss(factor):
        f, u = Partial(scaled, factor), zero_on(mesh)
        return jh.l1_error(f, u, smoothing=0.01) + jh.l2_error(f, u)

    assert jax.jit(jax.value_and_grad(loss))(0.0) == (0, 0)


def test_bad_arguments_are_refused():
    u = zero_on(jh.cube_mesh(2))
    with pytest.raises(ValueError, match=r"shape \(3,\), but the field's are \(\)"):
        jh.l1_error(lambda p: p, u)
    with pytest.raises(ValueError, match="smoothing must be one number, zero or positive"):
        jh.l1_error(jh.paper.f1, u, smoothing=-1)
    with pytest.raises(TypeError, match="expected a Field"):
        jh.l1_error(jh.paper.f1, u.coefficients)
    assert jnp.isnan(jax.jit(lambda s: jh.l1_error(jh.paper.f1, u, smoothing=s))(-1.0))
