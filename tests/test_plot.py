import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxhisto as jh
from jaxhisto.tuning.grid import GridResult


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def position():
    return jh.reconstruct(lambda p: p, jh.cube_mesh(4), jh.Linear())


def test_a_slice_puts_each_value_where_its_axes_say(ax, position):
    jh.plot.field_slice(position, normal=(0, -2, 0), component=2, pixels=4, ax=ax)
    (image,) = ax.images
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "y = 0.5")
    assert (image.origin, image.get_extent()) == ("lower", pytest.approx([0, 1, 0, 1]))
    np.testing.assert_allclose(image.get_array().T, [[0.125, 0.375, 0.625, 0.875]] * 4)


def test_an_oblique_slice_of_a_cube_is_a_hexagon(ax, position):
    jh.plot.field_slice(position, normal=(1, 1, 1), pixels=60, ax=ax)
    left, right, bottom, top = ax.images[0].get_extent()
    inside = 1 - ax.images[0].get_array().mask.mean()
    assert inside * (right - left) * (top - bottom) == pytest.approx(0.75 * 3**0.5, rel=0.02)


def test_a_plane_that_misses_the_mesh_is_refused(ax, position):
    with pytest.raises(ValueError, match="misses the mesh"):
        jh.plot.field_slice(position, origin=(0, 0, 2), ax=ax)


def test_a_landscape_sorts_its_grid(ax):
    grid = GridResult(jh.Interior(2), 1.0, {"gamma": [3, 1, 2]}, np.array([5.0, 4.0, 1.0]))
    curve, best = jh.plot.landscape(grid, ax=ax).lines
    assert curve.get_xydata().tolist() == [[1, 4], [2, 1], [3, 5]]
    assert best.get_xydata().tolist() == [[2, 1]]
