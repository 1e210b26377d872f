import io
from pathlib import Path

import numpy as np
import pytest

import jaxhisto as jh

CROSSHOLE = Path(__file__).parents[3] / "shared" / "rays" / "crosshole.eas"


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def summary(out):
    return dict(line.rsplit(maxsplit=1) for line in out.splitlines())


def test_what_project_prints_is_inverted(run):
    starts, ends = np.random.default_rng(0).random((2, 1500, 3))
    save("rays.csv", "sx,sy,sz,rx,ry,rz", starts, ends)
    run("reconstruct mesh.vtu -f x+2*z -o u.vtu")
    status, out, _ = run("project u.vtu rays.csv")
    assert (status, out.splitlines()[0]) == (0, "x0,y0,z0,x1,y1,z1,integral")
    exact = (starts + ends) @ [0.5, 0, 1] * np.linalg.norm(ends - starts, axis=1)
    np.testing.assert_allclose(np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, 6], exact)
    Path("seen.csv").write_text(out)
    status, out, err = run("invert mesh.vtu seen.csv -o v.vtu --noise 1e-4 --picture v.png")
    assert (status, summary(out)["status"]) == (0, "converged")
    assert "solving: regularisation" in err
    assert float(jh.read_field("v.vtu")([0.3, 0.6, 0.4])) == pytest.approx(1.1, abs=1e-3)
    assert Path("v.png").read_bytes().startswith(b"\x89PNG")


def test_a_box_round_the_rays_with_uncertainties_and_a_bound(run):
    ends = np.random.default_rng(0).uniform([10, -3], [14, -1], (2, 200, 2))
    values = (ends[..., 0].mean(axis=0) - 10) * np.linalg.norm(ends[1] - ends[0], axis=1)
    save("rays.csv", "x0,y0,x1,y1,value,sigma", *ends, values, np.full(200, 0.05))
    status, out, _ = run("invert rays.csv --box 4 -o u.vtu --lower 0.2 --penalty edges")
    assert (status, summary(out)["cells"]) == (0, "18")
    assert float(summary(out)["misfit"]) == pytest.approx(0.05, rel=0.03)
    u = jh.read_field("u.vtu")
    assert float(u([12, -2])) == pytest.approx(2, abs=0.1)
    assert np.asarray(u.coefficients)[:, :3].min() > 0.2 - 1e-12


def test_bad_input_leaves_no_file(refused):
    save("far.csv", "x0,y0,z0,x1,y1,z1,value", [[5, 5, 5, 6, 7, 5, 1], [5, 6, 5, 6, 7, 5, 1]])
    assert "[5, 6] × [5, 7] × [5, 5]" in refused("invert mesh.vtu far.csv -o u.vtu")
    assert "RAYS and --box N" in refused("invert far.csv -o u.vtu")
    assert "--noise must be above zero" in refused("invert mesh.vtu far.csv -o u.vtu --noise 0")
    assert "the same z" in refused("invert far.csv --box 3 -o u.vtu")
    assert not Path("u.vtu").exists()


@pytest.mark.skipif(not CROSSHOLE.exists(), reason="../shared/rays is absent")
def test_crosshole_times_predict_a_held_out_fifth(run):
    status, out, _ = run(f"invert '{CROSSHOLE}' --columns 1,2,3,4,5,6 --box 15 -o u.vtu")
    assert (status, float(summary(out)["misfit"])) == (0, pytest.approx(0.8, rel=0.01))
    table, mesh = np.loadtxt(CROSSHOLE, skiprows=8), jh.read_field("u.vtu").mesh
    held = np.unique(table[:, :4], axis=0, return_inverse=True)[1].ravel() % 5 == 0
    known, others = (jh.Rays(mesh, table[at, :2], table[at, 2:4]) for at in (~held, held))
    u = jh.from_line_integrals(table[~held, 4], known, noise=0.8).field
    assert np.sqrt(np.mean((others(u) - table[held, 4]) ** 2)) < 1
