import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.mesh.search import tree

locate_argument = jax.jit(lambda mesh, points: mesh.locate(points))


def corners_of(mesh):
    return np.asarray(mesh.points)[np.asarray(mesh.cells)]


def centroids(mesh):
    return corners_of(mesh).mean(axis=1)


def test_agrees_with_trying_every_cell(awkward_mesh):
    corners, random = corners_of(awkward_mesh), np.random.default_rng(0)
    # In and round cells chosen evenly, so that the smallest get their share.
    weights = 2 * random.dirichlet(np.ones(4), 600) - 0.25
    points = np.einsum("pv,pvx->px", weights, random.choice(corners, 600))
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    lam = (points - corners[:, :1]) @ inverses
    depth = np.minimum(lam.min(axis=-1), 1 - lam.sum(axis=-1))
    expected = np.where(depth.max(axis=0) > 0, depth.argmax(axis=0), -1)
    assert 0 < (expected < 0).sum() < 400
    assert np.array_equal(awkward_mesh.locate(points), expected)


def test_finds_a_cell_among_hundreds_whose_boxes_overlap():
    angles = np.linspace(0, 0.3, 501)
    rim = np.stack([np.cos(angles), np.sin(angles), -np.cos(angles) - np.sin(angles)], axis=1)
    fan = Mesh([[-1, -1, -1], [1, 1, 1], *rim], [[0, 1, k, k + 1] for k in range(2, 502)])
    assert np.array_equal(fan.locate(centroids(fan)), np.arange(500))


def test_the_tolerance_is_that_of_rounding(jittered_mesh):
    points = [[1 + 2e-16, 0.4, 0.3], [-1e-17, 0, 0], [1 + 1e-13, 0.4, 0.3], [0.4, -1e-13, 0.3]]
    assert (jittered_mesh(5).locate(points) >= 0).tolist() == [True, True, False, False]


def test_single_precision_points_get_their_own_tolerance():
    cube = cube_mesh(5)
    mesh = Mesh(0.1 * cube.points, cube.cells)
    assert (mesh.locate(np.asarray(mesh.points, np.float32)) >= 0).all()


def test_points_that_are_not_finite_are_outside(jittered_mesh):
    points = [[value, 0.5, 0.5] for value in (np.nan, np.inf, -np.inf, 1e308)]
    assert jittered_mesh(5).locate(points).tolist() == [-1] * 4


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (4, 5), (16_385,)])
def test_the_result_has_the_shape_of_the_points(jittered_mesh, shape):
    mesh = jittered_mesh(5)
    cells = np.random.default_rng(0).integers(mesh.n_cells, size=shape)
    assert np.array_equal(mesh.locate(centroids(mesh)[cells]), cells)


@pytest.mark.parametrize("points", [1.0, np.zeros((3, 5)), "here"])
def test_bad_points_are_refused(jittered_mesh, points):
    with pytest.raises(ValueError, match="points must"):
        jittered_mesh(5).locate(points)


def test_a_traced_mesh_never_gets_another_meshs_index():
    mesh = cube_mesh(3)
    mirrored = Mesh(1 - mesh.points, mesh.cells)
    structure, points = jax.tree.structure(mesh), centroids(mesh)
    for each in (mesh, mirrored):
        assert np.array_equal(each.locate(points), locate_argument(each, points))
    assert not np.array_equal(mesh.locate(points), mirrored.locate(points))
    assert jax.tree.structure(mesh) == structure


def test_an_indexed_mesh_does_not_sort_again_and_may_move(monkeypatch):
    mesh = cube_mesh(3).indexed()
    monkeypatch.delattr(tree, "leaf_order")
    moved = jax.tree.map(lambda leaf: 5 - leaf[:, ::-1] if leaf is mesh.points else leaf, mesh)
    assert np.array_equal(locate_argument(moved, centroids(moved)), np.arange(48))


def test_a_mesh_and_its_copies_are_indexed_once(monkeypatch):
    cube = cube_mesh(3)
    mesh = Mesh(7 * cube.points, cube.cells)
    mesh.locate([0, 0, 0])
    monkeypatch.delattr(tree, "node_table")
    for each in (jax.jit(lambda mesh: mesh)(mesh), mesh):
        assert np.array_equal(each.locate(centroids(mesh)), np.arange(48))


def test_an_index_first_built_under_jit_serves_afterwards():
    cube = cube_mesh(3)
    mesh = Mesh(3 * cube.points, cube.cells)
    assert np.array_equal(jax.jit(mesh.locate)(centroids(mesh)), np.arange(48))
    assert np.array_equal(mesh.locate(centroids(mesh)), np.arange(48))


def test_a_batch_of_meshes_needs_vmap():
    cube = cube_mesh(2)
    batch = jax.vmap(lambda shift: Mesh(cube.points + shift, cube.cells))(jnp.array([0.0, 2.0]))
    found = jax.jit(jax.vmap(Mesh.locate, (0, None)))(batch, centroids(cube))
    assert found.tolist() == [list(range(6)), [-1] * 6]
    with pytest.raises(ValueError, match="batch of meshes"):
        batch.locate([0, 0, 0])
