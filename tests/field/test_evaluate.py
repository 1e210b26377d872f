import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhisto.element.simplex import quadratic_basis
from jaxhisto.field.field import Field
from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.mesh import Mesh

INSIDE = np.random.default_rng(0).random((5, 3))
MIXED = np.vstack([INSIDE, [[2, 0, 0], [np.nan, 0, 0], [0, np.inf, 0]]])


@pytest.fixture(scope="module")
def rough(jittered_mesh):
    """A vector field that jumps at every face."""
    mesh = jittered_mesh(3)
    return Field(mesh, np.random.default_rng(1).normal(size=(mesh.n_cells, 10, 2)))


def test_a_quadratic_is_reproduced_on_faces_edges_and_vertices(awkward_mesh, quadratic_on):
    f = quadratic_on(awkward_mesh)
    u, points = Field(awkward_mesh, f.coefficients()), f.landmarks()
    np.testing.assert_allclose(u(points), f(points), rtol=0, atol=1e-12)
    error = (u.gradient(points) - f.gradient(points)) * f.size
    assert abs(error).max() < 1e-6


def test_a_quadratic_is_reproduced_on_the_public_meshes(public_meshes, quadratic_on):
    for name, mesh in public_meshes.items():
        f = quadratic_on(mesh)
        points = f.landmarks()
        assert abs(np.asarray(Field(mesh, f.coefficients())(points)) - f(points)).max() < 1e-12, (
            name
        )


def test_single_precision_holds_in_slivers_and_thin_cells(awkward_mesh, quadratic_on):
    points = np.asarray(awkward_mesh.points)
    points = (points - points[0] * (points[0, 0] > 1e5)).astype(np.float32)
    cells = np.asarray(awkward_mesh.cells)
    with jax.enable_x64(False), jax.numpy_dtype_promotion("strict"):
        # Rounding flattens the worst slivers, and a mesh may not hold those.
        edges = points[cells[:, 1:]].astype(float) - points[cells[:, :1]]
        edges /= abs(edges).max(axis=1, keepdims=True)
        mesh = Mesh(points, cells[abs(np.linalg.det(edges)) > 1e-6])
        f = quadratic_on(mesh)
        values = Field(mesh, f.coefficients())(f.landmarks())
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, f(f.landmarks()), rtol=0, atol=3e-6)


def test_each_cell_has_its_own_polynomial(rough):
    lam = np.array([0.1, 0.2, 0.3, 0.4])
    expected = np.einsum("k,ckv->cv", quadratic_basis(lam), rough.coefficients)
    np.testing.assert_allclose(rough(lam @ rough.mesh.points[rough.mesh.cells]), expected)


def test_outside_is_nan(rough):
    for result, shape in ((rough(MIXED), (8, 2)), (rough.gradient(MIXED), (8, 2, 3))):
        assert result.shape == shape
        assert np.isfinite(result[:5]).all()
        assert np.isnan(result[5:]).all()


def test_transformations_agree_with_plain_calls(rough):
    np.testing.assert_allclose(jax.jit(jax.vmap(rough))(MIXED), rough(MIXED))
    np.testing.assert_allclose(jax.jit(lambda: rough(MIXED))(), rough(MIXED))
    np.testing.assert_allclose(jax.vmap(jax.jacrev(rough))(INSIDE), rough.gradient(INSIDE))


def test_derivatives_ignore_outside_points(rough):
    def loss(vertices, coefficients, points):
        u = Field(Mesh(vertices, rough.mesh.cells), coefficients)
        return jnp.nansum(u(points) ** 2)

    arguments = [np.asarray(rough.mesh.points), np.asarray(rough.coefficients), MIXED]
    for k, gradient in enumerate(jax.jit(jax.grad(loss, (0, 1, 2)))(*arguments)):
        step = 1e-6 * np.random.default_rng(k).normal(size=gradient.shape)
        ahead, behind = (
            loss(*arguments[:k], arguments[k] + sign * step, *arguments[k + 1 :])
            for sign in (1, -1)
        )
        assert np.vdot(gradient, step) == pytest.approx(float(ahead - behind) / 2, rel=1e-6)


def test_a_new_number_of_points_compiles_nothing(rough, caplog):
    rough(INSIDE)
    with jax.log_compiles():
        rough(INSIDE[:3])
    assert not caplog.records


def test_means_and_integral():
    mesh = Mesh(2 * cube_mesh(2).points, cube_mesh(2).cells)
    x, y, _ = np.asarray(mesh.points)[np.asarray(mesh.cells)].transpose(2, 0, 1)
    i, j = np.triu_indices(4, 1)
    xy = np.hstack([x * y, -(x[:, i] - x[:, j]) * (y[:, i] - y[:, j])])
    u = Field(mesh, np.stack([xy, np.hstack([x, np.zeros((6, 6))])], axis=-1))
    np.testing.assert_allclose(u.cell_means()[:, 1], x.mean(axis=1))
    np.testing.assert_allclose(jax.jit(Field.integral)(u), [8, 8])


def test_a_batch_of_fields_needs_vmap(rough):
    batch = jax.vmap(lambda a: Field(rough.mesh, a * rough.coefficients))(jnp.array([1.0, 2.0]))
    np.testing.assert_allclose(jax.vmap(Field.integral)(batch)[1], 2 * rough.integral())
    with pytest.raises(ValueError, match="batch of fields"):
        batch.cell_means()
