import numpy as np
import pytest

from jaxhisto.io.meshes import read_mesh, read_mesh_data, source_files

GRIDS = "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nGRID,4,,0.,0.,1.\n"
BULK = GRIDS + "CTETRA,1,7,1,2,3,4\n"


def small(*fields):
    return "".join(str(field).ljust(8) for field in fields) + "\n"


@pytest.mark.parametrize(
    "card",
    [
        "GRID    5               -1.5+1  .25-1   3.0D0\n",
        "GRID           5       0-15.00000.0250003.000000\n",
        "grid\t5\t\t-15.\t2.5e-2\t3. $ a, comment\n",
        f"GRID*   {5:<32}{-15.0:<16}{0.025:<16}*A\n$ between\n*A      3.\n",
        "GRID*,5,,-15.,.025,+\n*,3.\n",
        " GRID, 5, , -15., +2.5-2, 3.\n",
    ],
)
def test_field_formats(save, card):
    mesh = read_mesh(save("a.bdf", f"SOL 101\nCEND\nBEGIN BULK\n{BULK}{card}ENDDATA\nGRID,6"))
    assert mesh.points[4:].tolist() == [[-15, 0.025, 3]]


@pytest.mark.parametrize(
    "card",
    [
        small("CTETRA", 1, 7, 1, 2, 3, 4, "", "") + small("", "", "", "", 5),
        small("CTETRA", 1, 7, 1, 2, 3, 4, 0, 0, "+1") + small("+1", 0, 0, 0, 5),
        "CTETRA,1,7,1,2,3,4,,,+1\n+1,,,,5\n",
        "CTETRA,1,7,1,2,3,4\n,,,,5\n",
        "CTETRA,1,7,1,2,3,4,0,0,0,0,0,5\n",
    ],
)
def test_continued_cells_with_some_edge_nodes(save, card):
    with pytest.warns(UserWarning, match="1 of 1 cells are curved"):
        mesh, data = read_mesh_data(save("a.nas", f"{GRIDS}GRID,5,,0.,.6,.6\n{card}"))
    assert mesh.cells.tolist() == [[0, 1, 2, 3]]
    assert data["nastran:ref"].tolist() == [7]


SHIFTED = "CORD2R,1,,1.,0.,0.,1.,0.,1.\n,1.,1.,0.\n"


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (SHIFTED + "GRID,5,1,1.,2.,3.", [-1, 1, 3]),
        (SHIFTED + "CORD2C,2,1,0.,0.,5.,0.,0.,6.\n,1.,0.,5.\nGRID,5,2,2.,90.,1.", [-1, 0, 6]),
        ("CORD2S,2,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nGRID,5,2,2.,60.,90.", [0, 3**0.5, 1]),
        ("CORD1R,8,1,4,2,9,1,2,3\nGRID,5,9,1.,2.,3.", [3, 1, 2]),
        (SHIFTED + "GRDSET,,1\nGRID,5,,1.,2.,3.", [-1, 1, 3]),
        (SHIFTED + "GRDSET,,1\nGRID,5,0,1.,2.,3.", [1, 2, 3]),
    ],
)
def test_coordinate_systems(save, cards, expected):
    mesh = read_mesh(save("a.bdf", f"{BULK}{cards}\nENDDATA\n"))
    np.testing.assert_allclose(mesh.points[4], expected, atol=1e-14)


def test_an_undefined_system_is_global_with_a_warning(save):
    with pytest.warns(UserWarning, match="system 3 is never defined"):
        mesh = read_mesh(save("a.bdf", BULK.replace("GRID,2,", "GRID,2,3")))
    assert mesh.points[1].tolist() == [1, 0, 0]


def test_includes(save):
    grids = save("mesh/grids.blk", GRIDS)
    path = save("a.dat", "BEGIN BULK\ninclude 'mesh/\n   grids.blk'\nCTETRA,1,7,1,2,3,4\nENDDATA")
    assert read_mesh(path).n_points == 4
    assert source_files(path) == [path, grids]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CEND\nBEGIN BULK\n", "no Nastran GRID cards"),
        (BULK + "CPYRAM,2,7,1,2,3,4,5\n", "1 pyramid"),
        (BULK + "CTETRA,2,7,1,2,3\n", "CTETRA 2 lacks a corner"),
        (BULK + "GRID,5,,1.,2", "stops within"),
        (BULK + "GRID*,5,,1.,2.\nENDDATA\n", "lacks its second line"),
        (BULK + "=,*1,=,*1\n", "every card in full"),
        (BULK + "BEGIN SUPER=1\n" + BULK, "one model"),
        (BULK + "CORD1R,1,5,2,3\nGRID,5,1,1.,2.,3.\n", "in terms of itself"),
        (BULK + "CORD3G,1\nGRID,5,1,1.,2.,3.\n", "CORD3G"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(save, refused, text, cause):
    refused(save("a.bdf", text), cause)
