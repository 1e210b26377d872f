import numpy as np
import pytest

from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.topology import face_neighbours


@pytest.mark.parametrize("stride", [1, 30_000_000], ids=["few points", "two billion points"])
def test_neighbours_share_the_face_that_they_name(stride):
    cells = np.random.default_rng(0).permuted(np.asarray(cube_mesh(4).cells) * stride, axis=1)
    across, face = face_neighbours(cells)
    assert (across < 0).sum() == 6 * 2 * 3**2
    assert np.array_equal(across < 0, face < 0)
    for cell, vertex in np.argwhere(across >= 0):
        other, opposite = across[cell, vertex], face[cell, vertex]
        assert other != cell
        assert set(np.delete(cells[cell], vertex)) == set(np.delete(cells[other], opposite))


def test_a_face_of_three_cells_joins_two():
    across, _ = face_neighbours(np.array([[0, 1, 2, 3], [0, 1, 2, 4], [0, 1, 2, 5]]))
    first, second = np.flatnonzero(across[:, 3] >= 0)
    assert (across[first, 3], across[second, 3]) == (second, first)
