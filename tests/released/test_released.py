"""Programs written against release a19e823 keep working, and what they stored still opens."""

import json
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxhisto as jh

PROGRAM, STORED = Path(__file__).with_name("program.py"), Path(__file__).with_name("a19e823")


@pytest.fixture(scope="module")
def program():
    return runpy.run_path(PROGRAM)


@pytest.fixture(scope="module")
def things():
    return pickle.loads((STORED / "things.pickle").read_bytes())


def assert_as_released(results, rtol=1e-9):
    released = json.loads((STORED / "results.json").read_text())
    for name, value in results:
        np.testing.assert_allclose(
            np.asarray(value, float), released[name], rtol, 1e-11, True, name
        )


@pytest.mark.parametrize("group", ["element_results", "field_results", "file_results"])
def test_results_are_the_same_to_rounding(program, group):
    assert_as_released(program[group]())


def test_errors_are_the_same_to_one_per_cent(program):
    assert_as_released(program["error_results"](), rtol=0.01)


def test_files_open(program):
    assert_as_released(program["read_files"](STORED))


def test_pickles_open_whole(program, things):
    *kept, objective = program["pickle_results"](things)
    assert_as_released(kept)
    assert_as_released([objective], rtol=0.01)
    assert things["elements"]["CustomElement"].dofs[0] == jh.WeightedSums(np.eye(4))
    assert things["elements"]["GeneralFaceVolume"] == program["elements"]()["GeneralFaceVolume"]


def test_every_released_name_is_found_at_its_old_path_and_is_in_the_program(things):
    assert len(things["names"]) == 50
    for name, value in things["names"].items():
        assert value is getattr(jh, name)
        assert re.search(rf"\bjh\.{name}\b", PROGRAM.read_text(encoding="utf-8")), name
