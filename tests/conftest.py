"""Meshes that are hard on geometry, and a quadratic to lay over them."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from jaxhisto.io.meshes import read_mesh
from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.mesh import Mesh

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def jittered_cube(n, by=0.2):
    mesh = cube_mesh(n)
    points = np.asarray(mesh.points)
    shifts = np.random.default_rng(n).uniform(-by, by, points.shape) / (n - 1)
    return points + shifts * ((points > 0) & (points < 1)), np.asarray(mesh.cells)


def moved(move):
    points, cells = jittered_cube(5)
    return move(points), cells


def graded():
    """Towards one corner, the cells shrink a millionfold."""
    points, cells = jittered_cube(9, by=0)
    return points * 5.4 ** (8 * points.max(axis=1, keepdims=True) - 8), cells


def slivers():
    points, _ = jittered_cube(5, by=0)
    points = points + np.random.default_rng(0).uniform(-1e-6, 1e-6, points.shape)
    return points, Delaunay(points).simplices


def notched():
    points, cells = jittered_cube(5)
    return points, cells[(points[cells].mean(axis=1)[:, :2] < 0.5).any(axis=1)]


def crossed_diagonals():
    """Every other small cube is cut round another diagonal, so that few faces conform."""
    points, cells = jittered_cube(5, by=0)
    ijk = np.stack(np.unravel_index(cells, (5, 5, 5)))
    lowest = ijk[:, :, :1]
    ijk[0] = np.where(lowest.sum(axis=0) % 2, 2 * lowest[0] + 1 - ijk[0], ijk[0])
    return points, np.ravel_multi_index(tuple(ijk), (5, 5, 5))


def hanging_nodes():
    """Every third cell is halved at an edge, and its neighbours are left whole."""
    points, cells = jittered_cube(5)
    first, second = cells[::3].copy(), cells[::3].copy()
    middles = points[first[:, :2]].mean(axis=1)
    first[:, 0] = second[:, 1] = len(points) + np.arange(len(first))
    return np.vstack([points, middles]), np.vstack([cells[1::3], cells[2::3], first, second])


AWKWARD = {
    "jittered": lambda: jittered_cube(5),
    "far": lambda: moved(lambda points: points + np.array([4e5, 4e6, -10])),
    "stretched": lambda: moved(lambda points: points * [1e3, 1, 1e-4]),
    "stretched and turned": lambda: moved(lambda points: points * [1, 1, 1e-3] @ TURN),
    "graded": graded,
    "slivers": slivers,
    "notched": notched,
    "crossed diagonals": crossed_diagonals,
    "hanging nodes": hanging_nodes,
}


@pytest.fixture(scope="session", params=AWKWARD)
def awkward_mesh(request):
    return Mesh(*AWKWARD[request.param]())


@pytest.fixture(scope="session")
def jittered_mesh():
    """The unit cube with n points a side, each moved at random."""
    return cache(lambda n: Mesh(*jittered_cube(n)))


@pytest.fixture(scope="session")
def public_meshes(shared_meshes):
    """Every public mesh of tetrahedra, by its file's name."""
    manifest = json.loads((shared_meshes / "manifest.json").read_text())
    names = [entry["file"] for entry in manifest if entry["kind"] == "tet"]
    with warnings.catch_warnings(action="ignore"):
        return {name: read_mesh(shared_meshes / name) for name in names}


class Quadratic:
    """A full quadratic of size about 1 over a mesh's bounding box."""

    hessian = np.array([[1.0, 0.4, -0.7], [0.4, -1.2, 0.5], [-0.7, 0.5, 0.8]])
    slope = np.array([0.3, -0.8, 0.6])

    def __init__(self, mesh):
        self.corners = np.asarray(mesh.points, float)[np.asarray(mesh.cells)]
        self.low, self.size = self.corners.min(axis=(0, 1)), np.ptp(self.corners, axis=(0, 1))

    def __call__(self, points):
        x = (points - self.low) / self.size
        return 1 + x @ self.slope + self._form(x)

    def gradient(self, points):
        return (self.slope + (points - self.low) / self.size @ self.hessian) / self.size

    def coefficients(self):
        tails, heads = np.triu_indices(4, 1)
        edges = (self.corners[:, heads] - self.corners[:, tails]) / self.size
        return np.hstack([self(self.corners), -self._form(edges)])

    def landmarks(self):
        """Each cell's centroid, face centres, edge midpoints and vertices, shape (cells, 15, 3)."""
        subsets = np.arange(1, 16)[:, None] >> np.arange(4) & 1
        return subsets / subsets.sum(axis=1, keepdims=True) @ self.corners

    def _form(self, x):
        return (x @ self.hessian * x).sum(axis=-1) / 2


@pytest.fixture(scope="session")
def quadratic_on():
    return Quadratic
