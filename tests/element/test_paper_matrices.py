"""Every matrix and determinant that the paper prints, and the three things it has wrong."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.linalg import det

import jaxhisto as jh

#: Which of the six edges lie on each face.
ON_FACE = np.array([[0, 0, 0, 1, 1, 1], [0, 1, 1, 0, 0, 1], [1, 0, 1, 0, 1, 0], [1, 1, 0, 1, 0, 0]])
LAM = np.random.default_rng(0).dirichlet(np.ones(4), 12)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-10, atol=1e-13 * np.abs(expected).max())


def pair_matrix(same, adjacent, opposite):
    return adjacent + (same - adjacent) * np.eye(6) + (opposite - adjacent) * np.eye(6)[::-1]


def face_volume_d(face, *volume):
    return np.vstack([face * ON_FACE, pair_matrix(*volume)[:2]])


def volumetric_entries(g):
    common = 8 * (1 + 2 * g) ** 2 * (1 + 4 * g) ** 2 * (3 + 4 * g)
    return np.array([g * (5 * g**2 + 5 * g + 1), -(g**2) * (1 + 2 * g) / 2, g**3]) / common


def psi_12(h, k):
    return LAM[:, 0] * LAM[:, 1] + h - k * (LAM[:, 0] + LAM[:, 1])


def test_example_1():
    d = jh.FaceVolume(1, 1).d_matrix()
    assert_close(d, face_volume_d(-2, 22 / 35, -3 / 35, 2 / 35) / 720)
    assert_close(det(d), 1 / (2 * 3**2 * 12**8 * 5**6 * 7**2))
    assert_close(jh.Uniform(4).orthogonal_quadratics(LAM)[:, 0], psi_12(1 / 30, 1 / 6))


def test_example_2():
    face, cell = (
        jh.FunctionDensity(lambda lam: jnp.sum(lam**2), jh.Uniform(k), degree=2) for k in (3, 4)
    )
    d = jh.GeneralFaceVolume(face, cell).d_matrix()
    assert_close(d, face_volume_d(-7168, 2165, -250, 135) / 2116800)
    assert_close(cell.orthogonal_quadratics(LAM)[:, 0], psi_12(23 / 840, 3 / 20))
    mu = LAM[:, :3] / LAM[:, :3].sum(axis=1, keepdims=True)
    assert_close(-2 * face.orthogonal_quadratics(mu).sum(axis=1), (mu**2).sum(axis=1) - 8 / 15)


@pytest.mark.parametrize(("a", "b"), [(2, 2), (1 / 3, 0.25), (0.45, 7)])
def test_the_dirichlet_face_volume_matrices(a, b):
    h = jh.FaceVolume(a, b).dof_matrix()
    d = face_volume_d(-2 * a / (9 * (3 * a + 1) ** 2 * (3 * a + 2)), *volumetric_entries(b))
    m, n = (1 - np.eye(4)) / 3, a / (3 * (3 * a + 1)) * ON_FACE
    assert_close(h, np.block([[m, n], [np.zeros((6, 4)), d]]))
    below = 2 * (3 * (3 * a + 1)) ** 8 * (3 * a + 2) ** 4
    below *= ((2 * b + 1) * (4 * b + 1) * (4 * b + 3)) ** 2
    assert_close(det(h[4:, 4:]), a**4 * b**2 / below)


@pytest.mark.parametrize("g", [0.25, 1, 2, 30])
def test_the_dirichlet_volumetric_matrix(g):
    d = jh.Volumetric(0, g).d_matrix()
    assert_close(d, pair_matrix(*volumetric_entries(g)))
    below = 2**18 * (2 * g + 1) ** 9 * (4 * g + 1) ** 7 * (4 * g + 3) ** 6
    assert_close(det(d), g**6 * (g + 1) ** 4 / float(below))
    k = g / (2 * (2 * g + 1))
    psi = jh.Dirichlet(g, vertices=4).orthogonal_quadratics(LAM)
    assert_close(psi[:, 0], psi_12(k * g / (4 * g + 1), k))


def test_the_printed_edge_polynomial_is_not_orthogonal_but_ours_is():
    on_constants = jh.EdgeFace(2, 2, as_printed=True).dof_matrix()[4:, :4].sum(axis=1)
    assert_close(on_constants, np.full(6, 33 / 5))
    zeta, nu = 0.5, 3
    nodes, weights = jh.Beta(zeta, nu).rule(7)
    t, s = nodes[:, 1], zeta + nu
    q = (s + 1) * (s + 2) * t**2 - 2 * (zeta + 1) * (s + 1) * t + zeta * (zeta + 1)
    diagonal = weights @ (t * (1 - t) * q) * np.eye(6)
    assert_close(jh.EdgeFace(zeta, nu).dof_matrix()[4:], np.hstack([np.zeros((6, 4)), diagonal]))


@pytest.mark.parametrize(("zeta", "nu"), [(1, 3), (0.7, 2.7), (2, 1), (2.3, 1.3)])
def test_the_printed_edge_polynomial_makes_the_element_singular_on_two_lines(zeta, nu):
    assert not jh.EdgeFace(zeta, nu, as_printed=True).unisolvence().unisolvent
    assert jh.EdgeFace(zeta, nu + 0.01, as_printed=True).unisolvence().unisolvent
    assert jh.EdgeFace(zeta, nu).unisolvence().unisolvent


def test_the_printed_blend_is_not_orthogonal_and_can_be_singular():
    on_constants = jh.Volumetric(0.5, 2, as_printed=True).dof_matrix()[4:, :4].sum(axis=1)
    assert_close(on_constants, np.full(6, -1 / 360))
    report = jh.Volumetric(1, 5, as_printed=True).unisolvence()
    assert (report.unisolvent, report.condition) == (False, np.inf)
    assert report.rank < 10
    before, after = (det(jh.Volumetric(0.5, g, True).dof_matrix()) for g in (6.0043, 6.0045))
    assert before * after < 0


@pytest.mark.parametrize(("theta", "gamma"), [(0.5, 2), (1, 5), (0.5, 6.0044)])
def test_our_blend_is_orthogonal_and_positive_definite(theta, gamma):
    h = jh.Volumetric(theta, gamma).dof_matrix()
    np.testing.assert_allclose(h[4:, :4], 0, atol=1e-15)
    assert_close(h[4:, 4:], h[4:, 4:].T)
    assert np.linalg.eigvalsh(h[4:, 4:]).min() > 1e-5


def test_weighted_face_means_can_fail_though_d_has_full_rank():
    faces = [jh.Dirichlet(c) for c in [(2, 1, 1), (2, 1, 1), (1, 1, 2), (1, 1, 2)]]
    element = jh.GeneralFaceVolume(faces, jh.Dirichlet([1, 2, 3, 4]))
    report = element.unisolvence()
    assert (report.unisolvent, report.rank, report.d_rank) == (False, 9, 6)
    with pytest.raises(ValueError, match=r"is singular.*rank 9 of 10"):
        element.basis(LAM)
