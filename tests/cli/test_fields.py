"""`reconstruct`, `probe` and `slice`."""

from pathlib import Path

import meshio
import nibabel
import numpy as np
import pytest

import jaxhisto as jh

POINT = [0.3, 0.6, 0.2]


def test_from_a_formula_to_probes_and_a_picture(run):
    status, out, _ = run("reconstruct mesh.vtu -f '(x*y, z^2)' -o u.vtu --name 'a<b'")
    report = dict(line.rsplit(maxsplit=1) for line in out.splitlines())
    assert (status, report["points"], report["cells"], report["volume"]) == (0, "64", "162", "1")
    assert float(report["L1 error"]) < 1e-13
    Path("points.csv").write_text("x;y;z\n0,3;0,6;0,2\n2;0;0\n")
    _, out, err = run("probe u.vtu points.csv --gradient")
    header, *rows = out.splitlines()
    assert header == "x,y,z,u_0,u_1,du_0_dx,du_0_dy,du_0_dz,du_1_dx,du_1_dy,du_1_dz"
    expected = [[*POINT, 0.18, 0.04, 0.6, 0.3, 0, 0, 0, 0.4], [2, 0, 0, *[np.nan] * 8]]
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), expected, atol=1e-11)
    assert "1 of 2 points are outside" in err
    assert run("slice u.vtu --plane y=0.25 --label '$\\bad$' -o u.png").status == 0
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "source",
    [
        "--moments moments.csv -e linear",
        "--averages averages.npy",
        "--cell-data height --lower -1",
        "--image image.npy --origin=-1,-1,-1 --spacing 1,1,1",
        "--image image.npy --origin=-1,-1,-1 --spacing 1",
    ],
)
def test_every_source_gives_the_height(run, source):
    mesh, arrays = jh.read_mesh_data("mesh.vtu")
    np.savetxt("moments.csv", jh.moments(jh.parse_formula("z"), mesh, jh.Linear()), delimiter=",")
    np.save("averages.npy", arrays["height"])
    np.save("image.npy", np.indices((4, 4, 4))[2] - 1.0)
    assert run(f"reconstruct mesh.vtu {source} -o u.vtu").status == 0
    assert jh.read_field("u.vtu")(POINT) == pytest.approx(POINT[2])


def test_a_tolerance_refines_the_mesh(run):
    _, out, err = run("reconstruct mesh.vtu -f f8 --tolerance 0.01 -o u.vtu")
    u = jh.read_field("u.vtu")
    assert jh.l1_error(jh.paper.f8, u) <= 0.01
    assert f"cells     {u.mesh.n_cells}\n" in out
    assert "refining: 162 cells" in err
    _, _, err = run("reconstruct mesh.vtu -f f8 --tolerance 1e-9 --max-cells 300 -o u.vtu")
    assert jh.read_field("u.vtu").mesh.n_cells <= 300
    assert "warning: refinement stopped at max_cells" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give one source of"),
        ("-f x --cell-data height", "got --function and --cell-data"),
        ("-f x --limit", "--limit goes with --averages or --cell-data"),
        ("--cell-data height --tolerance 1", "--tolerance goes with --function or --image"),
        ("--cell-data mass", "has no cell array 'mass'; it has 'height'"),
        ("--moments short.csv", "short.csv"),
        ("--averages short.csv", "short.csv"),
        ("--image small.npy --origin 0,0,0 --spacing .1,.1,.1", "image"),
        ("--image small.npy --origin 0,0,0 --spacing 1,1", "if not one number, must be 3 numbers"),
        ("-f 'sqrt(x-0.5)'", "sqrt(x-0.5) is not finite on mesh.vtu"),
        ("-f x -o ./mesh.vtu", "it is the input"),
    ],
)
def test_bad_input_leaves_the_old_files_whole(refused, options, message):
    np.savetxt("short.csv", np.full((5, 10), 0.5), delimiter=",")
    np.save("small.npy", np.ones((2, 2, 2)))
    Path("u.vtu").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in refused(f"reconstruct mesh.vtu -o u.vtu {options}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("refining", ["", "--tolerance 1"])
def test_a_degree_holds_for_the_error_too(run, jittered_mesh, refining):
    out = run(f"reconstruct mesh.vtu -f f8 --degree 4 {refining} -o u.vtu").out
    u = jh.reconstruct(jh.paper.f8, jittered_mesh(4), jh.Volumetric(), degree=4)
    expected = float(jh.l1_error(jh.paper.f8, u, degree=4))
    assert float(out.split()[-1]) == pytest.approx(expected, rel=1e-5)


def test_region_tags_go_through_refinement(run):
    run("reconstruct mesh.vtu -f f8 --max-cells 300 -o u.vtu")
    (coarse, before), (fine, after) = map(jh.read_mesh_data, ("mesh.vtu", "u.vtu"))
    holders = coarse.locate(np.asarray(fine.points)[np.asarray(fine.cells)].mean(axis=1))
    assert fine.n_cells > coarse.n_cells
    assert np.array_equal(after["height"], before["height"][holders])


def test_a_table_is_put_in_the_meshs_order_and_its_columns_are_chosen(run):
    heights = jh.read_mesh_data("mesh.vtu")[1]["height"]
    rows = [f"{cell},-1,{heights[cell]}" for cell in np.random.default_rng(0).permutation(162)]
    Path("means.csv").write_text("\n".join(["Cell ID,p,T", *rows]))
    line = "reconstruct mesh.vtu --averages means.csv --columns T --smooth-limit -o u.vtu"
    assert run(line).status == 0
    assert float(jh.read_field("u.vtu")([0.5, 0.5, 1])) == pytest.approx(1)


@pytest.mark.filterwarnings("always")
def test_pieces_are_merged_on_request(run, jittered_mesh):
    corners = np.asarray(jittered_mesh(4).points)[np.asarray(jittered_mesh(4).cells)]
    pieces = jh.Mesh(corners.reshape(-1, 3), np.arange(648).reshape(-1, 4))
    jh.write_mesh("pieces.vtu", pieces, cell_data={"z": corners[..., 2].mean(axis=1)})
    assert "--merge-points" in run("reconstruct pieces.vtu --cell-data z -o u.vtu").err
    _, out, err = run("reconstruct pieces.vtu --cell-data z --merge-points -o u.vtu")
    assert (out.split()[:2], err) == (["points", "64"], "")
    assert float(jh.read_field("u.vtu")(POINT)) == pytest.approx(POINT[2])


@pytest.mark.parametrize(
    ("title", "option", "sign"),
    [("SPACE=LPS", "", -1), ("SPACE=RAS", "", 1), ("plain", "", 1), ("plain", "--space lps", -1)],
)
def test_an_image_follows_the_meshs_space(run, jittered_mesh, title, option, sign):
    affine = np.eye(4) - 2 * np.outer([1, 1, 1, 0], [0, 0, 0, 1])
    nibabel.Nifti1Image(np.indices((5, 5, 5))[0] - 2.0, affine).to_filename("x.nii")
    jh.write_mesh("mesh.vtk", jittered_mesh(4))
    first, _, rest = Path("mesh.vtk").read_bytes().split(b"\n", 2)
    Path("mesh.vtk").write_bytes(b"\n".join([first, title.encode(), rest]))
    assert run(f"reconstruct mesh.vtk --image x.nii {option} -o u.vtu").err == ""
    assert float(jh.read_field("u.vtu")(POINT)) == pytest.approx(sign * POINT[0])


def test_probing_a_named_field_with_a_tolerance(run, refused, jittered_mesh):
    u = jh.reconstruct(jh.parse_formula("x"), jittered_mesh(4), jh.Linear())
    jh.write_fields("two.vtu", {"u": u, "twice": 2 * u})
    Path("points.csv").write_text("T,a,b,c\n7,1.001,0.5,0.5\n7,2,0,0\n")
    assert "give the name of one" in refused("probe two.vtu points.csv --columns a,b,c")
    _, out, err = run("probe two.vtu points.csv --columns a,b,c --name twice --tolerance 0.01")
    values = np.loadtxt(out.splitlines()[1:], delimiter=",")[:, 3]
    np.testing.assert_allclose(values, [2.002, np.nan])
    assert "1 of 2 points are outside" in err
    assert run("slice two.vtu --name twice --edges -o u.svg").status == 0
    assert "<!-- twice -->" in Path("u.svg").read_text(encoding="utf-8")  # the colour bar's label


@pytest.mark.parametrize("in_space", [False, True])
def test_triangles_from_a_file_to_probes(run, refused, in_space):
    square = jh.cube_mesh(3, dimension=2)
    points = np.c_[square.points, in_space * np.asarray(square.points)[:, 0]]
    meshio.write_points_cells("t.vtu", points, [("triangle", np.asarray(square.cells))])
    line = "reconstruct t.vtu -f x*y -o u.vtu"
    assert not in_space or "--dimension 2" in refused(line)
    report = dict(map(str.split, run(line + " --dimension 2" * in_space).out.splitlines()[:3]))
    assert float(report["area"]) == pytest.approx(2**0.5 if in_space else 1)
    Path("points.csv").write_text("x,y,z\n0.3,0.6,0.3\n" if in_space else "x,y\n0.3,0.6\n")
    row = np.loadtxt(run("probe u.vtu points.csv --gradient").out.splitlines()[1:], delimiter=",")
    expected = [0.3, 0.6, 0.3, 0.18, 0.3, 0.3, 0.3] if in_space else [0.3, 0.6, 0.18, 0.6, 0.3]
    np.testing.assert_allclose(row, expected, atol=1e-12)
