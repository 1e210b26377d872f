import io
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhisto.io.tables import read_table

POINTS = [[1.5, -2, 0.25], [4, 5e-3, 6]]
CLEAN = "1.5,-2,0.25\n4,5e-3,6\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "données.CSV"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            table = read_table(path, **options)
        assert table.dtype == np.float64
        return table.tolist()

    return read


def npy(array, **options):
    stream = io.BytesIO()
    np.save(stream, array, **options)
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, {"columns": 3}, {"columns": 3, "rows": 2}, {"rows": 2}])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r") + "\x1a",
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        f"x (µm),y (µm),z (µm)\n{CLEAN}".encode("cp1252"),
        f"表,点,値\n{CLEAN}".encode("shift_jis"),
        f"Run 3; probes, 2024-01-05\n\nx,y,z\nmm,mm,mm\n{CLEAN},,\n",
        f"Probes,,\n,,\n{CLEAN}",
        f",,Probes\n{CLEAN}",
        f"Date,2024,final\nx,y,z\n{CLEAN}",
        f"z is up x east y north\n{CLEAN}",
        "# a\n1.5,-2,0.25 # first\n% b\n  // c\n4,5e-3,6\n",
        'sep=;\n"1,5";"-2";"0,25";\n"4";"5E-3";"6";\n',
        '"1,5",-2,"0,25"\n4,"0,005",6\n',
        "  1.5   -2\t0.25 \n4 5.0D-03 6\n",
        "1,5 −2 ,25\n4 0,005 +6\n",
        "1.5,\t-2,\t0.25\n4 , 5e-3 , 6,\n",
        ";;1,5;-2;0,25;;\n;;4;0,005;6;;\n",
        "1.5|-2|0.25\n4|5e-3|6\n",
        ",x,y,z\n0,1.5,-2,0.25\n1,4,5e-3,6\n",
        ",0,1,2\n0,1.5,-2,0.25\n1,4,5e-3,6\n",
        '"a","b","c"\n"1",1.5,-2,0.25\n"2",4,5e-3,6\n',
        "Cell ID\ta\tb\tc\n1\t1.5\t-2\t0.25\n2\t4\t5e-3\t6\n",
        "Z (m) X (m) Y (m)\n0.25 1.5 -2\n6 4 5e-3\n",
        "# z, x, y\n0.25 1.5 -2\n6 4 5e-3\n",
        "uz,ux,uy\n0.25,1.5,-2\n6,4,5e-3\n",
        '"pos_z\n[m]","pos_x\n[m]","pos_y\n[m]"\n0.25,1.5,-2\n6,4,5e-3\n',
        pytest.param(npy(np.asfortranarray(POINTS, ">f8")), id="npy"),
    ],
)
def test_a_table_as_people_save_it(read, content, options):
    assert read(content, **options) == POINTS


@pytest.mark.parametrize(
    ("content", "options", "table"),
    [
        ("1,5\n2,25\n", {"columns": 1}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"columns": 2}, [[1, 5], [2, 25]]),
        ("mean (K)\n1,5\n2\n", {}, [[1.5], [2]]),
        ("a,b\n1,5\n2,25\n", {}, [[1, 5], [2, 25]]),
        ("1,05\n2,25\n", {}, [[1.05], [2.25]]),
        ("1,-5\n2,25\n", {}, [[1, -5], [2, 25]]),
        ("sep=;\n1,234\n2,250\n", {}, [[1.234], [2.25]]),
        ("sep=,\n1,234\n2,250\n", {}, [[1, 234], [2, 250]]),
        ("sep= \n1 234\n", {}, [[1, 234]]),
        ("1,234\t0,250\n", {}, [[1.234, 0.25]]),
        ("1.234,5;2.000;0,5\n", {}, [[1234.5, 2000, 0.5]]),
        ('"1,234.5","2,000",0.5\n', {}, [[1234.5, 2000, 0.5]]),
        ("1\u202f234,5;1'000\n", {}, [[1234.5, 1000]]),
        ("1 234,5\n2,5\n", {"columns": 1}, [[1234.5], [2.5]]),
        ("Means, run 3\nu1\n7\n8\n", {}, [[7], [8]]),
        ("Points, run A\n1,2,3\n", {"columns": 3}, [[1, 2, 3]]),
        ("Run 3 results\n1 2 3\n", {"rows": 1}, [[1, 2, 3]]),
        ("0,1,2\n0.5,1.5,2.5\n", {"rows": 1}, [[0.5, 1.5, 2.5]]),
        ("0\n0.5\n1.5\n", {"rows": 2}, [[0.5], [1.5]]),
        ("0\n0.5\n1.5\n", {"rows": 3}, [[0], [0.5], [1.5]]),
        ("0,5,5\n1,5,5\n2,5,5\n", {"columns": 3}, [[0, 5, 5], [1, 5, 5], [2, 5, 5]]),
        ("name,y,x,z,u\nwell 1,2,1,3,\nP2,5,4,6,nan\n", {"columns": 3}, [[1, 2, 3], [4, 5, 6]]),
        (npy(np.arange(3)), {}, [[0], [1], [2]]),
        (npy(np.arange(3)), {"columns": 3}, [[0, 1, 2]]),
    ],
)
def test_evidence_settles_an_ambiguity(read, content, options, table):
    assert read(content, **options) == table


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("# only\n\n", {}, "no rows of numbers"),
        ("x,y,z\n", {}, "no rows of numbers"),
        (b"PK\x03\x04...", {}, "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\0\0\0\0\rIHDR", {}, "not text"),
        (CLEAN.encode("utf-16")[:-1], {}, "damaged"),
        (f"x,y,z\n{CLEAN}", {"rows": 3}, "2 rows of numbers (from row 2 to row 3), expected 3"),
        (CLEAN, {"columns": 10}, "3 columns of numbers (from row 1 to row 2), expected 10"),
        (CLEAN, {"columns": 2, "rows": 3}, "rows and columns swapped"),
        (f"{CLEAN}\n7,8\n", {}, 'row 4 ("7,8") has 2 values, expected 3'),
        (f"{CLEAN}7,8,9,10\n", {}, 'row 3 ("7,8,9,10") has 4 values'),
        (f"{CLEAN}7,,9\n", {}, "row 3, column 2 has no value"),
        (f"{CLEAN}7,8,\n", {}, "row 3, column 3 has no value"),
        ("1\t2\t3\n4\t\t6\n", {}, "row 2, column 2 has no value"),
        ('1\n""\n3\n', {}, "row 2"),
        (f"{CLEAN}7,nan,9\n", {}, 'row 3, column 2 ("nan") is not a finite'),
        (f"{CLEAN}7,8,1e999\n", {}, "row 3, column 3"),
        (f"{CLEAN}#N/A,8,9\n", {}, 'row 3, column 1 ("#N/A") is not a number'),
        ("1\n#DIV/0!\n3\n", {}, "row 2, column 1"),
        (f"{CLEAN}7,8,1_0\n", {}, "row 3, column 3"),
        (f"{CLEAN}7,8,\x1b[2J\n", {}, r'("\x1b[2J")'),
        (f'{CLEAN}7,"8\n9",10\n', {}, "row 3 has a stray quote"),
        (f'{CLEAN}7,"8,9\n', {}, "row 3 has a stray quote"),
        (f"abc,2,3\n{CLEAN}", {}, 'row 1, column 1 ("abc")'),
        (f"abc,2,3\n{CLEAN}", {"rows": 3}, "start it with #"),
        (f",2,3\n{CLEAN}", {}, "row 1, column 1 has no value"),
        (f"x,y,z\nNA,NA,NA\n{CLEAN}", {}, "row 2, column 1"),
        (f"1;2;3\n{CLEAN}", {}, "row 1"),
        (f"1,2\n{CLEAN}", {}, "row 1"),
        ("1.O\n2.0\n", {}, "row 1"),
        ("u\nabout 0.5\n2.0\n", {}, "row 2"),
        pytest.param("1," * 60_000, {}, "row 1 has 120,000 characters", id="long"),
        ("O.5\n2.0\n", {}, "row 1"),
        ("1,5\n2,25\n", {}, 'row 1 ("1,5") may be one number or several'),
        ("1 234,5\n2 000,5\n", {}, "may be one number or several"),
        ("1,234\n2,250\n", {"columns": 1}, "decimal comma or a thousands mark"),
        ("1,234\t5\n", {}, "decimal comma or a thousands mark"),
        ("1,234;0.5\n", {}, "use one decimal mark"),
        ("x,y\n1,5,2,5\n", {}, "row 1 has 2 names, but the rows below have 4 values"),
        ("0,1,2\n0.5,1.5,2.5\n", {"columns": 3}, "the header that pandas writes"),
        ("0,1,2\n0.5,1.5,2.5\n", {"rows": 2}, "the header that pandas writes"),
        ("1,.5\n2,.5\n3,.5\n", {"rows": 3}, "column 1 counts the rows"),
        ("id,u\n0,.5\n2,.5\n1,.5\n", {}, 'row 3 has "2" where 1 is due'),
        (npy(np.array([[1, 2], [3, np.nan]])), {}, "row 2, column 2 (index [1, 1]) is nan"),
        (npy(np.array([{}]), allow_pickle=True), {}, "holds object"),
        (npy(np.ones(3, complex)), {}, "holds complex128"),
        (npy(np.ones((2, 2, 2))), {}, "shape (2, 2, 2)"),
        (npy(np.ones(3))[:-1], {}, "truncated"),
        (npy(np.ones(3))[:30], {}, "header is damaged"),
        (npy(np.ones(3)) * 2, {}, "several arrays"),
        (npy(np.ones(3)).replace(b"(3,), }" + b" " * 12, b"(3000000000000,), }"), {}, "claims"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_fault_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=rf"données\.CSV: .*{re.escape(message)}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message", "table"),
    [
        ("0,1,2\n3,4,5\n", "pandas", [[0, 1, 2], [3, 4, 5]]),
        ("1.250;2;3\n", "thousands mark", [[1.25, 2, 3]]),
    ],
)
def test_a_likely_reading_comes_with_a_warning(tmp_path, content, message, table):
    (tmp_path / "t.csv").write_text(content)
    with pytest.warns(UserWarning, match=rf"t\.csv: row 1.*{message}"):
        assert read_table(tmp_path / "t.csv").tolist() == table


@pytest.mark.parametrize("name", ["absent.csv", ""])
def test_no_file(tmp_path, name):
    with pytest.raises(ValueError, match=re.escape(f"cannot read {tmp_path / name}")):
        read_table(tmp_path / name)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-2000, 2000, width=16)


@st.composite
def saved_tables(draw):
    """A table, its cells as text, and a function that saves such cells."""
    width = draw(st.sampled_from([1, 2, 3, 4, 10]))
    row = st.lists(NUMBERS, min_size=width, max_size=width)
    table = draw(st.lists(row, min_size=1, max_size=4))
    delimiter, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]))
    quote = draw(st.sampled_from(["", '"']))
    ending = draw(st.sampled_from(["", delimiter])) + draw(st.sampled_from(["\n", "\r\n", "\n\n"]))
    title = draw(st.sampled_from(["", "Données\n", "# 1, 2; 3\n"]))
    names = draw(st.sampled_from([[], [[f"m{column}" for column in range(width)]]]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    def save(cells):
        rows = (delimiter.join(quote + cell + quote for cell in row) for row in names + cells)
        return (title + ending.join(rows) + ending).encode(encoding)

    return table, [[f"{x:.16e}".replace(".", decimal) for x in row] for row in table], save


@given(saved_tables())
@settings(max_examples=150)
def test_any_table_comes_back_exactly(read, case):
    table, cells, save = case
    assert read(save(cells), columns=len(table[0])) == table


@given(saved_tables(), st.sampled_from(["nan", "#N/A", "1.2.3", "1e", "-", "NA"]), st.data())
@settings(max_examples=150)
def test_a_damaged_cell_is_never_passed_over(read, case, damage, data):
    table, cells, save = case
    row = data.draw(st.sampled_from(cells))
    row[data.draw(st.integers(0, len(row) - 1))] = damage
    with pytest.raises(ValueError, match=r"row \d"):
        read(save(cells), columns=len(table[0]))


@given(
    st.binary(max_size=30) | st.text('012.,;\t\n\n "#e-x', max_size=30),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([None, 2]),
)
@settings(max_examples=300)
def test_any_bytes_give_a_table_or_an_error_that_names_the_file(read, content, columns, rows):
    try:
        table = read(content, columns=columns, rows=rows)
    except (ValueError, UserWarning) as error:
        outcome = re.search(r"données\.CSV: (it |row \d|column \d)", str(error))
    else:
        outcome = np.size(table) and np.isfinite(table).all()
    assert outcome
