from pathlib import Path

import numpy as np
import pytest

import jaxhisto as jh

DATA = Path(__file__).parents[1] / "data"
TUNED = (DATA / "element-v1-tuned.json").read_text()


def test_version_1_files_open():
    tuned = jh.Volumetric(0.2358328852559559, 2.536093840295653, as_printed=True)
    assert jh.read_element(DATA / "element-v1-tuned.json") == tuned
    parts = [jh.Dirichlet(2.5, vertices=4), jh.Dirichlet([1, 2, 3, 0.1])]
    general = jh.GeneralVolumetric(jh.Mixture([0.25, 0.75], parts), means=jh.Moments(jh.Uniform(3)))
    assert jh.read_element(DATA / "element-v1.json") == general


@pytest.mark.parametrize(
    "element",
    [
        *jh.paper.ELEMENTS,
        jh.Interior(np.pi),
        jh.GeneralEdgeFace([jh.Beta(1, nu) for nu in range(1, 7)]),
        jh.GeneralFaceVolume(jh.Uniform(3), jh.Dirichlet([1, 2, 3, 4])),
        jh.CustomElement(
            [jh.WeightedSums(np.eye(4), np.tri(4)), jh.QuadraticMoments(jh.Beta(1, 2), [[3]])]
        ),
    ],
    ids=lambda element: type(element).__name__,
)
def test_an_element_comes_back_to_the_last_digit(tmp_path, element):
    jh.write_element(tmp_path / "e.json", element)
    assert jh.read_element(tmp_path / "e.json") == element


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "e.json").write_text(TUNED, encoding=encoding, newline="\r\n")
    assert jh.read_element(tmp_path / "e.json") == jh.read_element(DATA / "element-v1-tuned.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (TUNED[:90], "not JSON, or is damaged"),
        ("[1, 2]", "no element file"),
        ("[" * 100_000, "nested too deeply"),
        (TUNED.replace('"version": 1', '"version": 2'), "version 2, newer"),
        (TUNED.replace("Volumetric", "os.system"), "the type 'os.system' is none of"),
        (TUNED.replace('"theta": 0.2358328852559559,', ""), "needs exactly the entries"),
        (TUNED.replace('"theta"', '"gamma"'), "gives 'gamma' twice"),
        (TUNED.replace("2.536093840295653", "-1"), "gamma must be positive"),
        (TUNED.replace("2.536093840295653", "NaN"), "gamma must be finite"),
        (TUNED.replace("2.536093840295653", "null"), "gamma must hold real numbers"),
        (TUNED.replace("2.536093840295653", "[1, 2]"), "got a batch"),
        (TUNED.replace("true", '"false"'), "as_printed must be True or False"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.json.*{message}"):
        jh.read_element(tmp_path / "bad.json")


def test_python_code_is_not_saved_and_the_old_file_stays(tmp_path):
    (tmp_path / "e.json").write_text(TUNED)
    with pytest.raises(ValueError, match="defined by Python code"):
        jh.write_element(tmp_path / "e.json", jh.CustomElement(jh.Interior().functionals()))
    assert (tmp_path / "e.json").read_text() == TUNED
