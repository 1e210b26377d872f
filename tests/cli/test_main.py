import subprocess
import sys

import jax
import pytest

import jaxhisto as jh


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("line", ["--help", "--version", "tune --help", "reconstruct -h"])
def test_help_and_version_answer_without_loading_jax(line):
    run = python("-X", "importtime", "-m", "jaxhisto", *line.split())
    assert run.returncode == 0
    assert run.stdout.startswith(("Usage: jaxhisto", f"jaxhisto {jh.__version__}\n"))
    loaded = {row.rpartition("|")[2].strip() for row in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not {"jax", "numpy", "matplotlib"} & loaded


def test_a_plain_reconstruction_loads_no_library_that_it_does_not_need(tmp_path):
    jh.write_mesh(mesh := tmp_path / "cube.mesh", jh.cube_mesh(2))
    line = "-X importtime -m jaxhisto reconstruct -f x^3 -o"
    run = python(*line.split(), tmp_path / "u.vtu", mesh)
    assert run.returncode == 0, run.stderr
    loaded = {row.rpartition("|")[2].strip() for row in run.stderr.splitlines()}
    assert "jax" in loaded
    assert not {"scipy.sparse", "scipy.spatial", "meshio", "optax", "matplotlib"} & loaded


def test_single_precision_warns_at_its_floor():
    line = "-m jaxhisto compare -f f3 -n 12 -e interior --precision 32 --device cpu"
    run = python(*line.split())
    assert run.returncode == 0
    assert "jaxhisto: warning: this error is at the rounding floor of float32" in run.stderr
    assert "noise; use --precision 64\n" in run.stderr


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_an_absent_gpu_is_named(refused):
    assert "`cuda` extra" in refused("compare --device gpu")
