import numpy as np
import pytest

from jaxhisto.io.meshes import read_mesh, source_files

NODES = "1, 0., 0., 0.\n2, 1., 0., 0.\n3, 0., 1., 0.\n4, 0., 0., 1.\n"
CELL = "*Element, type=C3D4\n1, 1, 2, 3, 4\n"
BODY = f"*Node\n{NODES}{CELL}"
CORNERS = np.eye(4, 3, -1)


def test_instances_are_moved_and_then_turned(save):
    text = f"""*Heading
*Part, name="Left, part"\n{BODY}*End Part
*Part, name=Unused\n{BODY}*End Part
*Part, name=Empty\n*End Part
*Assembly, name=Assembly
*Instance, name=A, part="Left, part"\n*End Instance
*Instance, name=B, part="LEFT, PART"\n5., 0., 0.\n1., 0., 0., 1., 0., 2., 90.\n*End Instance
*Instance, name=C, part=Empty\n0., 0., 7.\n{BODY}*End Instance
*Node\n1, 9., 9., 9.
*Element, type=CONN3D2\n1, A.1, B.1
*End Assembly
*Node Output\nU, RF
"""
    mesh = read_mesh(save("a.inp", text))
    turned = [[1, 4, 0], [1, 5, 0], [0, 4, 0], [1, 4, 1]]
    expected = np.vstack([CORNERS, turned, np.add(CORNERS, [0, 0, 7]), [9, 9, 9]])
    np.testing.assert_allclose(mesh.points, expected, atol=1e-14)
    assert mesh.cells.tolist() == np.arange(12).reshape(3, 4).tolist()


def test_parts_with_no_assembly_stay_put_with_a_warning(save):
    text = f"*Part, name=A\n{BODY}*End Part\n*Part, name=B\n{BODY}*End Part\n"
    with pytest.warns(UserWarning, match="no assembly"):
        assert read_mesh(save("a.inp", text)).n_cells == 2


@pytest.mark.parametrize("name", ["C3D4H", "c3d4t", "DC3D4", "AC3D4", "C3D4E"])
def test_element_types_and_a_continued_keyword(save, name):
    text = BODY.replace("type=C3D4", f"elset=all, \n TYPE = {name}").replace("2, 3, 4", "2,\n3, 4,")
    assert read_mesh(save("a.inp", text + "*Element, type=GK3D4L\n2, 1, 2, 3, 4\n")).n_cells == 1


def test_several_node_blocks_and_comments_within_them(save):
    text = BODY.replace("2, 1.,", "** note\n2, 1.,").replace("3, 0.,", "*NODE, NSET=B\n3, 0.,")
    np.testing.assert_array_equal(read_mesh(save("a.inp", text)).points, CORNERS)


@pytest.mark.parametrize(
    ("before", "node", "expected"),
    [
        ("*NODE, SYSTEM=C", "2, 90, 3", [0, 2, 3]),
        ("*NODE, SYSTEM=S", "2, 90, 30", [0, 3**0.5, 1]),
        ("*SYSTEM\n1, 2, 3\n*NODE", "1, 1, 1", [2, 3, 4]),
        ("*SYSTEM\n1, 0, 0, 1, 5, 9\n*NODE", "1, 2, 3", [-1, 1, 3]),
        ("*SYSTEM\n0, 0, 0, 0, 2, 0\n0, 1, 1\n*NODE", "1, 2, 3", [3, 1, 2]),
        ("*SYSTEM\n1, 2, 3\n*SYSTEM\n*NODE", "1, 2, 3", [1, 2, 3]),
    ],
)
def test_coordinate_systems(save, before, node, expected):
    mesh = read_mesh(save("a.inp", f"{BODY}{before}\n5, {node}\n** END\n"))
    np.testing.assert_allclose(mesh.points[4], expected, atol=1e-14)


def test_includes_and_data_files(save):
    nodes, cell = save("sub/nœuds.txt", NODES), save("sub/Cell.inp", CELL)
    path = save("a.inp", '*NODE, INPUT="sub/nœuds.txt", NSET=A\n*include, input=sub\\cell.inp\n')
    np.testing.assert_array_equal(read_mesh(path).points, CORNERS)
    assert source_files(path) == [path, nodes, cell]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BODY + "*INCLUDE, INPUT=a.inp\n", "includes itself"),
        (BODY + "*INCLUDE, INPUT=more.inp\n", r"more\.inp is missing"),
        (BODY + "*ELGEN\n1, 5\n", r"\*ELGEN"),
        (BODY + "*ELEMENT, TYPE=U1\n2, 1, 2, 3, 4\n", "1 U1"),
        (BODY + "*ELEMENT, TYPE=SC6R\n2, 1, 2, 3, 4, 1, 2\n", "1 wedge"),
        (BODY + "2, 1, 2, 3\n3, 1, 2, 3, 4, 1\n", "row 3 of .* has 6 values"),
        (BODY + "2, 1, 2, 3\n3, 1, 2, 3, 4\n", "row 2 of .* has 4 values"),
        ("*Part, name=A\n" + BODY, "PART never ends"),
        ("*Instance, part=A\n*End Instance\n", "part 'A'"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(save, refused, text, cause):
    refused(save("a.inp", text), cause)


def test_includes_that_double_are_stopped(save, refused):
    for k in range(30):
        path = save(f"{k}.inp", f"*INCLUDE, INPUT={k - 1}.inp\n" * 2 if k else "*HEADING\n")
    refused(path, "included more than")
