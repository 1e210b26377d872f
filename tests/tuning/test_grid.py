import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.paper import f7, f8

MESH = jh.cube_mesh(4)


def test_the_table_holds_every_candidate_and_a_singular_one_cannot_win():
    grid = {"gamma": [5, 2, 0.5], "theta": [1, 0.5]}
    result = jh.grid_search(f8, MESH, jh.Volumetric, as_printed=True, **grid)
    assert (result.grid, result.table.shape) == (grid, (3, 2))
    assert np.isnan(result.table).nonzero() == ([0], [0])
    objective = jh.Objective(f8, MESH)
    assert objective(jh.Volumetric(1, 0.5, True)) == pytest.approx(result.table[2, 0])
    assert objective(result.element) == pytest.approx(result.error)
    assert result.error == np.nanmin(result.table)


def test_the_first_of_equal_minima_wins():
    result = jh.grid_search(lambda p: 0, MESH, jh.Interior, gamma=[3, 1, 2])
    assert (result.element, result.error) == (jh.Interior(3), 0)


def test_any_function_of_any_number_of_parameters_is_a_family():
    def family(a, b, c):
        return jh.Interior(a + b + c)

    result = jh.grid_search(f8, MESH, family, a=[0.5, 1], b=[9, 0.5], c=[0, 0.5, 20])
    assert result.table.shape == (2, 2, 3)
    assert result.table[0, 1, 1] == result.table[1, 1, 0] == result.error


def test_weights_and_relative_errors():
    problem, element = ([f7, f8], [MESH, jh.cube_mesh(3)]), jh.Interior(2)
    errors, linear = np.asarray(jh.sweep(*problem, [element, jh.Linear()]))
    for options, expected in [
        ({}, errors.sum()),
        ({"weights": [1, 3]}, (errors @ [1, 3]).sum()),
        ({"weights": [[2], [0]], "relative": True}, 2 * (errors / linear)[0].sum()),
    ]:
        assert jh.Objective(*problem, **options)(element) == pytest.approx(expected)
        result = jh.grid_search(*problem, jh.Interior, gamma=[2], **options)
        assert result.error == pytest.approx(expected)


def test_ctrl_c_carries_the_best_so_far():
    def interrupt(done, work):
        if done == work:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        jh.grid_search(f8, MESH, jh.Interior, gamma=np.linspace(9, 2, 128), progress=interrupt)
    result = caught.value.result
    assert np.isfinite(result.table).tolist() == [True] * 64 + [False] * 64
    assert result.element.gamma == result.grid["gamma"][63]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "the grid is empty"),
        ({"gamma": []}, "the grid of gamma is empty"),
        ({"gama": [1]}, "takes the parameters theta, gamma, as_printed.*gama"),
        ({"gamma": [1, -1]}, "gamma must be positive, got -1"),
        ({"gamma": [[1, 2]]}, "flat list"),
        ({"gamma": range(1, 9999), "theta": np.linspace(0, 1, 9999)}, "may have 1,000,000"),
        ({"gamma": [5], "theta": 1, "as_printed": True}, "every candidate is singular"),
        ({"gamma": [1], "weights": [1, 2]}, "weights must broadcast"),
        ({"gamma": [1], "weights": -1}, "weights must be finite, ≥ 0"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jh.grid_search(f8, MESH, jh.Volumetric, **options)


def test_a_function_that_spoils_the_objective_is_named():
    def root(p):
        return jnp.sqrt(p[0] - 0.5)

    with pytest.raises(ValueError, match=r"function 1 \(root\) is not finite on mesh 0"):
        jh.grid_search([f8, root], MESH, jh.Interior, gamma=[2])
    with pytest.raises(ValueError, match="the linear scheme is exact for function 0"):
        jh.Objective(lambda p: 3 * p[0] - 1, MESH, relative=True)
