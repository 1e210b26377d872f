import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.mesh.topology import face_neighbours

concentration = st.floats(-2, 2).map(lambda power: 10**power)
elements = st.one_of(
    st.builds(jh.FaceVolume, concentration, concentration),
    st.builds(jh.Volumetric, st.floats(0, 1), concentration),
    st.builds(jh.EdgeFace, concentration, concentration),
    st.builds(jh.Interior, concentration),
)


def quadratic(form, point):
    extended = jnp.append(point, 1)
    return extended @ form @ extended


@settings(max_examples=200)
@given(elements, st.sampled_from([None, 4]), st.integers(0, 1000))
def test_quadratics_are_reproduced(jittered_mesh, element, degree, seed):
    f = Partial(quadratic, np.random.default_rng(seed).normal(size=(4, 4)))
    assert jh.max_error(f, jh.reconstruct(f, jittered_mesh(3), element, degree=degree)) < 1e-9


@pytest.mark.parametrize("element", [*jh.paper.ELEMENTS, jh.Interior()], ids=repr)
def test_the_order_of_convergence(element):
    f, order = jh.paper.f5, 2 if element == jh.Linear() else 3
    coarse, fine = (jh.reconstruct(f, jh.cube_mesh(n), element) for n in (5, 9))
    for norm in (jh.l1_error, jh.l2_error, jh.max_error):
        assert math.log2(norm(f, coarse) / norm(f, fine)) == pytest.approx(order, abs=0.15)


def matrix_valued(point):
    return jnp.outer(jnp.sin(point[:2]), point**3)


@pytest.mark.parametrize(("element", "size"), [(jh.Linear(), 4), (jh.Volumetric(), 10)])
def test_moments_and_samples_give_the_same_field(jittered_mesh, element, size):
    mesh = jittered_mesh(3)
    u = jh.reconstruct(matrix_valued, mesh, element)
    moments = jh.moments(matrix_valued, mesh, element)
    assert (u.coefficients.shape, moments.shape) == ((48, 10, 2, 3), (48, size, 2, 3))
    np.testing.assert_array_equal(u.coefficients[:, size:], 0)
    by_h = np.einsum("ij,cj...->ci...", element.dof_matrix(), u.coefficients[:, :size])
    np.testing.assert_allclose(moments, by_h, atol=1e-13)
    x = np.asarray(jh.nodes(mesh, element))
    samples = np.sin(x[..., :2, None]) * x[..., None, :] ** 3
    for other in (jh.from_moments(moments, mesh, element), jh.from_samples(samples, mesh, element)):
        np.testing.assert_allclose(other.coefficients, u.coefficients, atol=1e-12)


def test_neighbours_agree_on_a_faces_moments(jittered_mesh):
    mesh = jittered_mesh(3)
    moments = np.asarray(jh.moments(jh.paper.f8, mesh, jh.FaceVolume(0.5, 2)))
    across, face = face_neighbours(np.asarray(mesh.cells))
    for part in (moments[:, :4], moments[:, 4:8]):
        np.testing.assert_allclose(part[across, face][across >= 0], part[across >= 0], atol=1e-13)


def test_interior_one_keeps_the_integral():
    u = jh.reconstruct(lambda p: p[0] ** 4 * p[1] ** 2, jh.cube_mesh(3), jh.Interior(1))
    assert u.integral() == pytest.approx(1 / 15, rel=1e-12)


def test_the_default_nodes_do_not_move_with_the_parameters():
    first, second = (jh.nodes(jh.cube_mesh(2), jh.Volumetric(t, g)) for t, g in [(0, 9), (1, 0.1)])
    np.testing.assert_array_equal(first, second)


def test_no_node_leaves_the_domain_by_rounding(jittered_mesh):
    x = jh.nodes(jittered_mesh(8), jh.FaceVolume())
    assert 0 <= x.min() < 1e-15
    assert 1 - 1e-15 < x.max() <= 1


def test_quadratics_are_reproduced_on_the_public_meshes(public_meshes):
    form = np.random.default_rng(0).normal(size=(4, 4))

    def scaled(low, size, point):
        return quadratic(form, (point - low) / size)

    for name, mesh in public_meshes.items():
        f = Partial(scaled, np.min(mesh.points, axis=0), np.ptp(np.asarray(mesh.points), axis=0))
        u = jh.reconstruct(f, mesh, jh.Volumetric())
        # This lattice holds the vertices, the face centres and the centroid.
        assert jh.max_error(f, u, degree=12) < 1e-7, name


def test_far_from_the_origin():
    near, shift = jh.cube_mesh(3), np.array([4e5, 4e6, 0])
    far = jh.Mesh(near.points + shift, near.cells)
    moved = jh.reconstruct(lambda p: jh.paper.f5(p - shift), far, jh.Volumetric())
    expected = jh.reconstruct(jh.paper.f5, near, jh.Volumetric()).coefficients
    np.testing.assert_allclose(moved.coefficients, expected, atol=1e-8)


def test_new_parameters_and_meshes_compile_no_new_kernel(caplog):
    def run(n, frequency, element):
        f = Partial(wave, frequency)
        return jh.l1_error(f, jh.reconstruct(f, jh.cube_mesh(n), element))

    def wave(frequency, point):
        return jnp.sin(frequency * point[0])

    def compiled(*arguments):
        caplog.clear()
        with jax.log_compiles():
            run(*arguments)
        return [message for message in caplog.messages if message.startswith("Compiling")]

    assert any("_one" in message for message in compiled(16, 1.0, jh.Volumetric(0.5, 2)))
    assert compiled(16, 2.0, jh.Volumetric(0, 7.5)) == []
    assert not any("_one" in message for message in compiled(17, 2.0, jh.Volumetric()))


def test_a_function_whose_surroundings_change_gives_new_values():
    def closure(p):
        return outer(factor * options["scale"] * offsets[0])

    class Model:
        def __call__(self, p):
            return self.height

    def values():
        functions = closure, Partial(lambda one, p: one * closure(p), 1), model, model.__call__
        return [float(jh.reconstruct(f, mesh, jh.Linear()).integral()) for f in functions]

    mesh, model, outer = jh.cube_mesh(2), Model(), jnp.abs
    factor, options, offsets, model.height = 1, {"scale": 1}, np.ones(1), 1
    assert values() == pytest.approx([1, 1, 1, 1])
    factor, model.height = 2, 7
    assert values() == pytest.approx([2, 2, 7, 7])
    options["scale"], offsets[0] = 3, 5
    assert values() == pytest.approx([30, 30, 7, 7])
    outer = jnp.negative
    assert values() == pytest.approx([-30, -30, 7, 7])


def test_memory_does_not_grow_with_cells_times_nodes():
    def loss(element, mesh):
        return jh.l1_error(jh.paper.f1, jh.reconstruct(jh.paper.f1, mesh, element), smoothing=0.01)

    mesh = jh.cube_mesh(40)
    program = jax.jit(jax.grad(loss)).lower(jh.Interior(), mesh).compile()
    assert program.memory_analysis().temp_size_in_bytes < mesh.n_cells * 60 * 8


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda p: math.sin(p[0]), "JAX cannot trace f.*from_samples"),
        (lambda p: np.sin(p[0]), "JAX cannot trace f"),
        (lambda p: 1 if p[0] > 0 else 0, "jnp.where in place of `if`"),
        (lambda x, y, z: x, r"one traced point of shape \(3,\)"),
        (lambda p: None, "must return a number or an array, got NoneType"),
        (lambda p: 1j * p[0], "must be real"),
        (3.0, "must be a function"),
    ],
)
def test_a_function_that_jax_cannot_use_is_refused(f, message):
    with pytest.raises(TypeError, match=message):
        jh.reconstruct(f, jh.cube_mesh(2), jh.Linear())


def test_bad_arguments_are_refused():
    f, mesh, element = jh.paper.f1, jh.cube_mesh(2), jh.Volumetric()
    with pytest.raises(TypeError, match="expected a Mesh"):
        jh.reconstruct(f, element, mesh)
    with pytest.raises(TypeError, match=r"write Volumetric\(\)"):
        jh.reconstruct(f, mesh, jh.Volumetric)
    with pytest.raises(ValueError, match="is singular"):
        jh.reconstruct(f, mesh, jh.Volumetric(1, 5, as_printed=True))
    with pytest.raises(ValueError, match="degree must be a whole number from 0 to 60"):
        jh.reconstruct(f, mesh, element, degree=10**6)
    with pytest.raises(ValueError, match=r"shape \(6, 10, ...\).*got \(10, 6\)"):
        jh.from_moments(np.ones((10, 6)), mesh, element)
    with pytest.raises(ValueError, match=r"shape \(6, 144, ...\)"):
        jh.from_samples(np.ones((6, 10)), mesh, element)
    with pytest.raises(ValueError, match="those of cell 4 are not"):
        jh.from_moments(np.diag([0, 0, 0, 0, np.nan, 0, 0, 0, 0, 0])[:6], mesh, element)
    with pytest.raises(ValueError, match="image"):
        jh.reconstruct(
            jh.Image(np.ones((2, 2, 2)), origin=[0] * 3, spacing=[0.1] * 3), mesh, element
        )


def test_a_gradient_on_a_new_mesh_compiles_no_new_kernel(caplog):
    def f(p):
        return p[0] ** 3

    def kernels_compiled(n):
        caplog.clear()
        with jax.log_compiles():
            jax.grad(jh.Objective(f, jh.cube_mesh(n)))(jh.Interior(), smoothing=0.01)
        return any(
            "jit(_one)" in message or "jit(_whole)" in message for message in caplog.messages
        )

    assert kernels_compiled(5)
    assert not kernels_compiled(7)
