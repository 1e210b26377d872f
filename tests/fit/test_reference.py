"""Against values computed apart from this package, in NumPy and SciPy."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxhisto as jh

FAMILIES = {
    "ch": jh.Linear,
    "fv": jh.FaceVolume,
    "vol": jh.Volumetric,
    "ef": jh.EdgeFace,
    "interior": jh.Interior,
}
cube_mesh = cache(jh.cube_mesh)


def rows(name):
    with (Path(__file__).parents[1] / "data" / name).open() as file:
        return list(csv.DictReader(file))


def element_of(row):
    family, _, printed = row["scheme"].partition("-")
    options = {"as_printed": True} if printed else {}
    return FAMILIES[family](*map(float, row["parameters"].split()), **options)


@pytest.mark.parametrize("row", rows("one_cell.csv"), ids=lambda row: repr(element_of(row)))
def test_one_cell(row):
    mesh = jh.Mesh([[0.1, 0, 0.2], [1, 0.1, 0], [0.3, 0.9, 0.1], [0.2, 0.3, 0.8]], [[0, 1, 2, 3]])
    u = jh.reconstruct(jh.paper.f5, mesh, element_of(row), degree=19)
    expected = [float(value) for value in list(row.values())[2:]]
    np.testing.assert_allclose(u.coefficients[0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", jh.paper.FUNCTIONS)
def test_every_l1_error_at_the_default_settings(name):
    f = jh.paper.FUNCTIONS[name]
    table = [row for row in rows("l1_errors.csv") if row["function"] == name]
    fields = (jh.reconstruct(f, cube_mesh(int(row["n"])), element_of(row)) for row in table)
    errors = [jh.l1_error(f, u) for u in fields]
    assert len(errors) == 45
    np.testing.assert_allclose(errors, [float(row["l1_error"]) for row in table], rtol=0.01)
