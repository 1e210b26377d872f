import numpy as np
import pytest

from jaxhisto.io.tables import read_rays

ROWS = [[0.5, 1.5, 2.5, 3.5, 7.25, 0.25], [0.1, 1.1, 2.1, 3.1, 8.25, 0.75]]


@pytest.fixture
def read(tmp_path):
    def read(header, order=range(6), *, rows=ROWS, dimension=None, with_values=True, use=None):
        lines = [header, *(",".join(str([*row, 0.0][at]) for at in order) for row in rows)]
        (path := tmp_path / "rays.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_rays(path, dimension=dimension, with_values=with_values, use=use)

    return read


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("", range(6)),
        ("x0,y0,x1,y1,value,sigma", range(6)),
        ("x1,x2,y1,y2,error,mu", [0, 2, 1, 3, 5, 4]),
        ("t (ns),t_err (ns),Rx,Rz,Sx,Sz", [4, 5, 2, 3, 0, 1]),
        ("Tx X [m],Tx depth [m],Rx X [m],Rx depth [m],Time,Std. dev.", range(6)),
        ("y_start,x_start,y_end,x_end,signal,uncertainty", [1, 0, 3, 2, 4, 5]),
        ("Survey 3\n6\nRx\nRy\nSx\nSy\ntravel time\nstd", [2, 3, 0, 1, 4, 5]),
        ("sigma,value,y1,x1,y0,x0", range(5, -1, -1)),
        ("x,y,x,y,integral,σ", range(6)),
        ("x0,y0,x1,y1,signal (W/m²),calibration error (W/m²)", range(6)),
        ("x,y,x.1,y.1,integral,noise", range(6)),
        ("ax,ay,az,bx,by,bz,value,sd", [0, 1, 6, 2, 3, 6, 4, 5]),
    ],
)
def test_the_columns_are_found_by_their_names(read, header, order):
    table = read(header, order, dimension=2)
    np.testing.assert_array_equal(np.column_stack(table[:4]), ROWS)


def test_without_a_mesh_the_count_tells_the_dimension(read):
    assert read("", range(5)).starts.shape == read("").starts.shape == (2, 2)
    table = read("", [0, 1, 6, 2, 3, 6, 4])
    assert (table.ends.shape, table.values.tolist(), table.noise) == ((2, 3), [7.25, 8.25], None)


def test_columns_can_be_chosen_and_what_is_guessed_is_said(read):
    assert read("a,b,c,d,e,f", use="a,b,c,d,f").values.tolist() == [0.25, 0.75]
    with pytest.warns(UserWarning, match="though they are not named so"):
        read("a,b,c,d,e,f")
    with pytest.warns(UserWarning, match="mix depth and height"):
        read("sx,s_depth,rx,r_elevation,t,err")
    with pytest.warns(UserWarning, match="differ in units"):
        read("x0,y0,x1,y1,time (ms),error (ns)")


@pytest.mark.parametrize(
    "name",
    [
        *("error (%)", "error [percent]", "sigma_rel", "RelErr", "error (rel)", "frac_err"),
        *("noise_variance", "sigma^2", "sigma²", "1/sigma", "inv_sigma", "signal_to_noise"),
    ],
)
def test_an_uncertainty_that_is_no_standard_deviation_is_left_out(read, name):
    with pytest.warns(UserWarning, match="nothing is read from column 6.*standard deviation"):
        assert read(f"x0,y0,x1,y1,value,{name}").noise is None


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x,y,dx,dy,value,sigma", {}, "may hold directions"),
        ("x,y,angle,length,value,sigma", {}, "may hold directions"),
        ("x0,y0,x1,y1,red,green", {}, "one column of values"),
        ("x0,y0,z0,x1,y1,z1", {}, "no numbers"),
        ("x0,y0,z0,x1,y1,value", {}, "the same axes"),
        ("x0,y0,z0,x1,y1,z1", {"dimension": 2, "with_values": False}, "runs from"),
        ("x0,y0,x1,y1,value,sigma", {"dimension": 3}, "expected 3 as the mesh"),
        ("", {"dimension": 3}, "expected 7 or 8"),
        ("x0,y0,x1,y1,value,sigma", {"order": [0, 1, 0, 1, 4, 5]}, "row 2 has a ray of no length"),
        ("x0,y0,x1,y1,value,sigma", {"order": [0, 1, 2, 3, 4, 6]}, "uncertainty of 0"),
        ("x0,y0,x1,y1,value,sigma", {"rows": [ROWS[0], [1, 2, 3, 4, "nan", 1]]}, "row 3"),
    ],
)
def test_what_could_be_misread_is_refused(read, header, options, message):
    with pytest.raises(ValueError, match=message):
        read(header, **options)
