import numpy as np
import pytest

import jaxhisto as jh


def summary(out):
    return {line[:17].strip(): line[17:].split() for line in out.splitlines()}


def test_cell_means_go_to_another_mesh(run, jittered_mesh):
    target = jittered_mesh(5)
    jh.write_mesh("new.vtu", target, cell_data={"tag": np.arange(target.n_cells)})
    status, out, err = run("transfer mesh.vtu new.vtu --cell-data height -o u.vtu")
    assert (status, err.splitlines()[-1]) == (0, "jaxhisto: overlaps: 100 %")
    assert "warning" not in err
    lines = summary(out)
    for when in ("before", "after"):
        assert float(lines[f"integral {when}"][0]) == pytest.approx(0.5, rel=1e-12)
    assert [lines[key][0] for key in ("coverage", "partly covered")] == ["100", "0"]
    heights = np.asarray(target.points)[np.asarray(target.cells), 2]
    np.testing.assert_allclose(
        jh.read_field("u.vtu", name="height").coefficients[:, :4], heights, 0, 1e-9
    )
    data = jh.read_mesh_data("u.vtu")[1]
    assert set(data) == {"tag", "coverage", "height_mean"}
    np.testing.assert_allclose(data["height_mean"], heights.mean(axis=1), 0, 1e-9)


@pytest.mark.filterwarnings("always::jaxhisto.base.accuracy.AccuracyWarning")
def test_a_field_goes_to_a_mesh_that_it_half_covers(run):
    square = jh.cube_mesh(3, dimension=2)
    rows = np.zeros((8, 6, 2))
    rows[:, :3] = 2, 4
    jh.write_fields("old.vtu", {"flow": jh.Field(square, rows), "other": jh.Field(square, -rows)})
    jh.write_mesh("new.vtu", jh.Mesh(np.asarray(square.points) + np.array([0.5, 0]), square.cells))
    command = "transfer old.vtu new.vtu --name flow -o u.vtu"
    _, out, err = run(command)
    assert "warning: the meshes do not cover each other" in err
    lines = summary(out)
    assert (lines["outside target"], lines["coverage"][0]) == (["1", "2"], "50")
    assert lines["not covered"] == ["4", "cells"]
    _, out, err = run(f"{command} --keep overlap --lower 0 --upper 4")
    assert "warning" not in err
    np.testing.assert_allclose(np.array(summary(out)["integral after"], float), [1, 2], 1e-12)
    assert run("transfer u.vtu new.vtu -o again.vtu").status == 0
    assert jh.read_field("again.vtu", name="flow").value_shape == (2,)


def test_bad_input(refused, jittered_mesh):
    cube = jittered_mesh(4)
    jh.write_mesh("far.vtu", jh.Mesh(np.asarray(cube.points) + 7, cube.cells))
    for options, message in {
        "-o u.vtu": "give --cell-data NAME",
        "-o u.vtu --cell-data depth": "it has 'height'",
        "-o u.vtu --cell-data height": "the target in [7, 8] × [7, 8] × [7, 8]",
        "-o u.vtu --lower 2 --upper 1": "--lower must not exceed --upper",
        "-o u.vtu --name ' '": "blank",
        "-o u.csv": "must end in .vtu",
        "-o far.vtu": "far.vtu",
    }.items():
        assert message in refused(f"transfer mesh.vtu far.vtu {options}")
