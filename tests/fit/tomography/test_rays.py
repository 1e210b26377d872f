import pickle
from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhisto as jh


def integrals(rays, coefficients):
    """By the matrix, which compiles nothing."""
    return rays.matrix() @ np.ravel(coefficients)


def simpson(f, starts, ends):
    means = (f(starts) + 4 * f((starts + ends) / 2) + f(ends)) / 6
    return means * np.linalg.norm(ends - starts, axis=-1)


def within_unit_box(starts, ends):
    steps = ends - starts
    with np.errstate(all="ignore"):
        walls = np.sort([-starts / steps, (1 - starts) / steps], axis=0)
    level = np.where((starts >= 0) & (starts <= 1), 1, -1)
    since = np.where(steps == 0, -level, walls[0]).max(axis=1).clip(0, 1)
    until = np.maximum(np.where(steps == 0, level, walls[1]).min(axis=1).clip(0, 1), since)
    return starts + since[:, None] * steps, starts + until[:, None] * steps


def by_every_cell(corners, starts, ends):
    """Each ray's ends within each cell, which is right for rays in general position."""
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    first, last = (
        np.einsum("rca,cak->rck", p[:, None] - corners[:, 0], inverse) for p in (starts, ends)
    )
    first, last = (np.dstack([1 - lam.sum(axis=2), lam]) for lam in (first, last))
    zeros = first / (first - last)
    since = np.where(last > first, zeros, 0).max(axis=2).clip(0, 1)
    until = np.maximum(np.where(last < first, zeros, 1).min(axis=2).clip(0, 1), since)
    return [starts[:, None] + t[..., None] * (ends - starts)[:, None] for t in (since, until)]


def check_random_rays(mesh, f, count, tolerance=1e-10):
    random = np.random.default_rng(0)
    starts, ends = f.low + f.size * random.uniform(-0.3, 1.3, (2, count, 3))
    starts[::2] = f.corners[random.integers(mesh.n_cells, size=count // 2)].mean(axis=1)
    ends[::8] = starts[::8] + 0.01 * (ends[::8] - starts[::8])
    found = integrals(jh.Rays(mesh, starts, ends), f.coefficients())
    expected = simpson(f, *by_every_cell(f.corners, starts, ends)).sum(axis=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * f.size.max())


def tolerance_for(f):
    """1e-10, unless the coordinates themselves are coarser."""
    return max(1e-10, 1e-14 * abs(f.low).max() / f.size.max())


def test_quadratics_on_awkward_meshes(awkward_mesh, quadratic_on):
    f = quadratic_on(awkward_mesh)
    check_random_rays(awkward_mesh, f, 100, tolerance_for(f))


def test_quadratics_on_real_meshes(public_meshes, quadratic_on):
    small = [mesh for mesh in public_meshes.values() if mesh.n_cells < 20_000]
    assert len(small) > 3
    for mesh in small:
        check_random_rays(mesh, quadratic_on(mesh), 16)
        check_edges_and_faces(mesh, quadratic_on(mesh))


def test_rays_along_edges_and_in_faces_count_once(awkward_mesh, quadratic_on):
    check_edges_and_faces(awkward_mesh, quadratic_on(awkward_mesh))


def test_short_rays_deep_inside(jittered_mesh, quadratic_on):
    f, random = quadratic_on(jittered_mesh(5)), np.random.default_rng(0)
    starts = random.uniform(0.2, 0.8, (300, 3))
    ends = starts + random.normal(size=(300, 3)) * np.logspace(-9, -2, 300)[:, None]
    found = integrals(jh.Rays(jittered_mesh(5), starts, ends), f.coefficients())
    np.testing.assert_allclose(found, simpson(f, starts, ends), rtol=1e-10)


def check_edges_and_faces(mesh, f):
    corners = f.corners[:: 1 + mesh.n_cells // 150]
    starts = np.vstack([corners[:, 0], corners[:, 1], corners[:, 2], corners[:, :2].mean(axis=1)])
    ends = np.vstack([corners[:, 1], corners[:, 3], corners[:, ::3].mean(axis=1), corners[:, 2]])
    found = integrals(jh.Rays(mesh, starts, ends), f.coefficients())
    atol = tolerance_for(f) * f.size.max()
    np.testing.assert_allclose(found, simpson(f, starts, ends), rtol=0, atol=atol)


def test_every_line_of_the_cubes_lattice(quadratic_on):
    mesh = jh.cube_mesh(4)
    f, points = quadratic_on(mesh), np.asarray(mesh.points)
    starts, ends = (points[each] for each in np.triu_indices(len(points), 1))
    found = integrals(jh.Rays(mesh, starts, ends), f.coefficients())
    np.testing.assert_allclose(found, simpson(f, starts, ends), rtol=0, atol=1e-12)


QUARTERS = st.integers(-4, 8).map(lambda k: k / 4)
PLACES = st.tuples(*[QUARTERS | st.floats(0.01, 0.99)] * 3)


@settings(max_examples=60)
@given(st.lists(st.tuples(PLACES, PLACES).filter(lambda ray: ray[0] != ray[1])), st.booleans())
def test_any_segments_are_exact_reversible_and_additive(
    jittered_mesh, quadratic_on, pairs, regular
):
    mesh = jh.cube_mesh(5) if regular else jittered_mesh(5)
    starts, ends = np.array([((0, 0, 0), (1, 1, 1)), *pairs], float).swapaxes(0, 1)
    f, rays = quadratic_on(mesh), jh.Rays(mesh, starts, ends)
    exact = simpson(f, *within_unit_box(starts, ends))
    np.testing.assert_allclose(integrals(rays, f.coefficients()), exact, atol=1e-10)
    assert not (rays.matrix() != jh.Rays(mesh, ends, starts).matrix()).nnz
    long = abs(ends - starts).max(axis=1) > 1e-9
    halves = jh.Rays(mesh, np.stack([starts, ends])[:, long], (starts + ends)[long] / 2)
    np.testing.assert_allclose(
        np.sum(np.asarray(halves.lengths), 0), np.asarray(rays.lengths)[long], atol=1e-10
    )


@pytest.mark.parametrize("tilt", [1e-17, 1e-15, 1e-13, 1e-11, 1e-8])
def test_rays_that_nearly_lie_in_faces(tilt):
    starts = np.array([(-1, y, z) for y, z in product([1 / 3, 0.5, 2 / 3], repeat=2)])
    shifts = tilt * np.random.default_rng(1).normal(size=(2, 20, 9, 3))
    rays = jh.Rays(jh.cube_mesh(7), starts + shifts[0], starts + shifts[1] + [3, 0, 0])
    np.testing.assert_allclose(np.asarray(rays.lengths), 1, rtol=1e-11)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_the_boundary_of_a_turned_square_counts(dtype, tolerance):
    square, turn = jh.cube_mesh(9, dimension=2), np.array([[0.6, 0.8], [-0.8, 0.6]])
    mesh = jh.Mesh((np.asarray(square.points) @ turn + 0.1).astype(dtype), square.cells)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [1, 1]]) @ turn + 0.1
    rays = jh.Rays(mesh, 2 * corners[:-1] - corners[1:], 2 * corners[1:] - corners[:-1])
    np.testing.assert_allclose(np.asarray(rays.lengths), [1, 1, 1, 1, 2**0.5], rtol=tolerance)
    assert rays.lengths.dtype == dtype


def test_a_ray_leaves_and_enters_again_or_misses():
    square = jh.cube_mesh(4, dimension=2)
    points, cells = np.asarray(square.points), np.asarray(square.cells)
    ring = jh.Mesh(points, cells[abs(points[cells].mean(axis=1) - 0.5).max(axis=1) > 1 / 6])
    starts = [[-1e6, 0.45], [0.5, 0.45], [0.4, 0.4], [-1, 1 / 3], [-1, 2], [-1, 1]]
    ends = [[1e6, 0.45], [2, 0.45], [0.6, 0.5], [2, 1 / 3], [2, 2], [1, -1]]
    lengths = np.asarray(jh.Rays(ring, starts, ends).lengths)
    np.testing.assert_allclose(lengths, [2 / 3, 1 / 3, 0, 1, 0, 0], rtol=1e-12)


def test_cells_that_are_listed_twice_count_once():
    cube = jh.cube_mesh(3)
    mesh = jh.Mesh(cube.points, np.vstack([cube.cells, np.asarray(cube.cells)[::3]]))
    starts, ends = np.random.default_rng(0).random((2, 200, 3))
    lengths = np.asarray(jh.Rays(mesh, starts, ends).lengths)
    np.testing.assert_allclose(lengths, np.linalg.norm(ends - starts, axis=1), rtol=1e-11)


@pytest.fixture(scope="module")
def traced(jittered_mesh):
    random, mesh = np.random.default_rng(2), jittered_mesh(4)
    rays = jh.Rays(mesh, *random.uniform(-0.2, 1.2, (2, 90, 100, 3)))
    return rays, jh.Field(mesh, random.normal(size=(162, 10))), random.normal(size=(90, 100))


def test_the_call_the_adjoint_and_the_matrix_agree(traced):
    rays, u, y = traced
    np.testing.assert_allclose(np.ravel(rays(u)), integrals(rays, u.coefficients), atol=1e-13)
    assert np.vdot(rays(u), y) == pytest.approx(np.vdot(u.coefficients, rays.adjoint(y)), rel=1e-12)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(rays))(u), rays(u))


def test_it_works_under_jit_vmap_and_grad(traced):
    rays, u, y = traced

    def loss(coefficients, rays):
        return (rays(jh.Field(rays.mesh, coefficients)) * y).sum()

    both = np.stack([u.coefficients, 2 * u.coefficients])
    losses, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss), (0, None)))(both, rays)
    np.testing.assert_allclose(losses, np.vdot(rays(u), y) * np.array([1, 2]), rtol=1e-12)
    np.testing.assert_allclose(gradients[1], rays.adjoint(y), atol=1e-12)


@pytest.mark.parametrize(
    ("starts", "ends", "message"),
    [
        ([[0, 0, 0], [1, 1, 1]], [1, 1, 1], r"ray \[1\] has no length"),
        ([[0, 0, np.nan]], [[1, 1, 1]], r"starts\[0, 2\] is nan"),
        (np.zeros((2, 3)), np.ones((3, 3)), r"\(2, 3\) and ends \(3, 3\)"),
        ([[0, 0]], [[1, 1]], r"shape \(rays, 3\)"),
        ([5, 5, 5], [6, 7, 8], r"\[5, 6\] × \[5, 7\] × \[5, 8\].*\[0, 1\] × \[0, 1\] × \[0, 1\]"),
        ([1, 0.5, 0.4], [2, 0.6, 0.3], "every ray misses"),
    ],
)
def test_bad_rays_are_refused(starts, ends, message):
    with pytest.raises(ValueError, match=message):
        jh.Rays(jh.cube_mesh(2), starts, ends)


def test_a_field_on_another_mesh_is_refused(traced):
    with pytest.raises(ValueError, match="another mesh"):
        traced[0](jh.Field(jh.cube_mesh(4), traced[1].coefficients))


def test_beams_turn_anticlockwise_about_their_centre():
    starts, ends = jh.parallel_beam(
        [0, np.pi / 2], [1, 2, 3], length=8, heights=[5], centre=[1, 1, 1]
    )
    assert starts.shape == (2, 1, 3, 3)
    np.testing.assert_allclose([starts[1, 0, 1], ends[1, 0, 1]], [[5, 3, 6], [-3, 3, 6]])
    starts, ends = jh.fan_beam([np.pi / 2], [-1, 1], source=3, detector=2)
    np.testing.assert_allclose(
        [starts[0], ends[0]], [[[3, 0]] * 2, [[-2, -1], [-2, 1]]], atol=1e-15
    )
    starts, ends = jh.cone_beam([0], [-1, 1], [4, 5, 6], source=3, detector=2)
    assert (starts == [0, -3, 0]).all()
    assert ends[0, 2, 0].tolist() == [-1, 2, 6]


def test_rays_along_a_strip_cross_every_cell():
    x = np.linspace(0, 1, 400) ** 2
    points, left = np.column_stack([np.tile(x, 2), np.repeat([0, 1], 400)]), np.arange(399)[:, None]
    mesh = jh.Mesh(
        points, np.vstack([left + np.array([0, 1, 400]), left + np.array([1, 401, 400])])
    )
    rays = jh.Rays(mesh, [[-1, 0.2], [0, 0.9]], [[2, 0.2], [1, 0.1]])
    abscissa = np.pad(points[np.asarray(mesh.cells), 0], [(0, 0), (0, 3)])
    np.testing.assert_allclose(integrals(rays, abscissa), np.hypot(1, [0, 0.8]) / 2, rtol=1e-12)


def test_rays_traced_in_many_batches(jittered_mesh, quadratic_on, monkeypatch):
    monkeypatch.setattr("jaxhisto.mesh.search.segments._BATCH", 37)
    monkeypatch.setattr("jaxhisto.mesh.search.segments._MOST_COVERED", 200)
    mesh = jittered_mesh(4)
    check_random_rays(mesh, quadratic_on(mesh), 160)
    check_edges_and_faces(mesh, quadratic_on(mesh))
