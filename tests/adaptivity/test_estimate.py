import numpy as np
import pytest

import jaxhisto as jh


@pytest.mark.parametrize("name", jh.paper.FUNCTIONS)
def test_the_estimate_is_within_a_factor_of_two(name, jittered_mesh):
    f = jh.paper.FUNCTIONS[name]
    for mesh in (jh.cube_mesh(10), jh.cube_mesh(15), jittered_mesh(10)):
        u = jh.reconstruct(f, mesh, jh.Volumetric(0.5, 2))
        estimate = jh.estimate_error(u)
        assert 0.5 < estimate.sum() / jh.l1_error(f, u) < 2


def test_a_continuous_field_has_none_and_components_add_up(jittered_mesh):
    def estimate(f):
        return jh.estimate_error(jh.reconstruct(f, jittered_mesh(4), jh.Interior()))

    assert estimate(lambda p: p[0] * p[1] - p[2] ** 2).max() < 1e-14
    both = estimate(lambda p: [p[0] ** 3, -2 * p[0] ** 3])
    np.testing.assert_allclose(both, 3 * estimate(lambda p: p[0] ** 3))


def test_a_lone_cell_has_no_estimate():
    u = jh.Field(jh.Mesh(np.eye(4, 3), [[0, 1, 2, 3]]), np.ones((1, 10)))
    with pytest.warns(RuntimeWarning, match="share no face"):
        assert np.isnan(jh.estimate_error(u)).all()
