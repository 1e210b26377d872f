from jaxhisto.io.meshes import read_mesh

ZONE = """NDIME=3
NELEM= 1 % cells first
10\t0\t1\t2\t3\t0

NPOIN= 4 4
0 0 0 0
% between rows
1 0 0 1

0 1 0 2
0 0 1 3
NMARK= 1
MARKER_TAG= wall
MARKER_ELEMS= 1
5 0 1 2
"""


def test_zones_comments_and_index_columns(save, capfd):
    mesh = read_mesh(save("a.su2", f"NZONE= 2\nIZONE= 1\n{ZONE}IZONE= 2\n{ZONE}"))
    assert mesh.cells.tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert mesh.points[3].tolist() == [0, 0, 1]
    assert capfd.readouterr() == ("", "")


def test_a_lost_zone_or_marker_is_refused(save, refused):
    refused(save("a.su2", f"NZONE= 2\nIZONE= 1\n{ZONE}"), "announces 2 zones")
    refused(save("a.su2", ZONE.replace("NMARK= 1", "NMARK= 2")), "announces 2 markers")


def test_a_plane_mesh_is_refused(save, refused):
    refused(save("a.su2", "NDIME=2\nNELEM=1\n5 0 1 2\nNPOIN=3\n0 0\n1 0\n0 1\n"), "1 triangle")
