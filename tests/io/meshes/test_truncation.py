import numpy as np
import pytest

from jaxhisto.io.meshes import read_mesh


def deck(points, cells):
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(points.tolist(), 1))
    rows = "".join(f"{k}, {a}, {b}, {c}, {d}\n" for k, (a, b, c, d) in enumerate(cells + 1, 1))
    return f"*NODE\n{nodes}*ELEMENT, TYPE=C3D4\n{rows}"


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_cut_between_rows_is_refused_unless_marked_whole(jittered_mesh, save, refused, shuffled):
    mesh = jittered_mesh(5)
    cells = np.asarray(mesh.cells)
    cells = np.random.default_rng(0).permutation(cells) if shuffled else cells
    text = deck(np.asarray(mesh.points), cells[:100])
    refused(save("a.inp", text), r"seems truncated.*\*\* END")
    assert read_mesh(save("a.inp", text + "** END\n")).n_cells == 100


def test_an_unused_node_alone_draws_only_a_warning(sample, save):
    path = save("a.inp", deck(np.vstack([sample.points, [9, 9, 9]]), sample.cells))
    with pytest.warns(UserWarning, match="1 of its nodes are in no tetrahedron: it may be trunc"):
        assert read_mesh(path).n_cells == 48


def test_a_last_label_cut_short_is_refused_whichever_cell_is_last(sample, save, refused):
    for last in np.flatnonzero(sample.cells[:, 3] >= 9):
        text = deck(sample.points, np.roll(sample.cells, -1 - last, axis=0))
        assert read_mesh(save("a.inp", text[:-1])).n_cells == 48
        refused(save("a.inp", text[:-2]), "truncated|no volume")
