"""The commands, each as a whole process beside NGSolve's."""

import csv
import os
import subprocess
import sys
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import jax.numpy as jnp
import peer
from speed import papers_problem, projection_error, reference
from timing import once

import jaxhisto as jh

ELBOW = Path(__file__).parents[3] / "shared" / "meshes" / "elbow2.mesh"


def _process(cache: str, *arguments: str) -> tuple[float, list[str]]:
    """With the kernels kept in `cache`, on Linux; and with bytecode, as after an installation."""
    settings = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONDONTWRITEBYTECODE": ""}
    run = partial(subprocess.run, check=True, capture_output=True, text=True, env=settings)
    seconds, result = once(partial(run, [sys.executable, *arguments]))
    return seconds, result.stdout.splitlines()


def compare() -> None:
    """`jaxhisto compare` as a whole process, against NGSolve's process on 200 jobs."""
    with TemporaryDirectory() as cache:
        command = "-m", "jaxhisto", "compare", "--format", "csv"
        (ours, table), (again, _) = (_process(cache, *command) for _ in range(2))
        theirs, sums = _process(cache, peer.__file__)
    print(f"{ours:.1f} s, then {again:.1f} s, against {theirs:.1f} s: ", end="")
    print(f"{theirs / ours:.1f} × and {theirs / again:.1f} ×")
    rows = [row for row in csv.DictReader(table) if row["element"] == repr(jh.Volumetric())]
    total = sum(float(row["l1_error"]) for row in rows)
    functions, meshes = papers_problem()
    projection = sum(projection_error(*pair) for pair in product(functions.values(), meshes))
    print(
        f"summed over functions and meshes, our volumetric error is off by "
        f"{total / sum(reference().values()) - 1:+.2%}, NGSolve's quadratic one by "
        f"{float(sums[-1]) / projection - 1:+.2%}"
    )


def command() -> None:
    """`jaxhisto reconstruct elbow2.mesh`, against NGSolve's process on a cube of as many cells."""
    if not ELBOW.exists():
        print("skipped: ../shared/meshes/elbow2.mesh is absent")
        return
    times = []
    for _ in range(6):
        with TemporaryDirectory() as cache:
            ours = "-m", "jaxhisto", "reconstruct", str(ELBOW), "-f", "abs(x)+cos(y)"
            runs = [_process(cache, *ours, "-o", f"{cache}/u.vtu") for _ in range(2)]
            runs.append(_process(cache, peer.__file__, "12"))
            runs.append(_process(cache, "-c", "import jax; jax.devices()"))
        times.append([seconds for seconds, _ in runs])
    first, second, theirs, start = map(median, zip(*times[1:], strict=True))
    print(f"{first:.2f} s, then {second:.2f} s, against {theirs:.2f} s: ", end="")
    print(f"{first / theirs:.1f} and {second / theirs:.1f} times as long")
    print(f"a process that only starts JAX: {start:.2f} s, {start / theirs:.1f} times as long")

    def f(p: jnp.ndarray) -> jnp.ndarray:
        return abs(p[0]) + jnp.cos(p[1])

    u = jh.reconstruct(f, jh.read_mesh(ELBOW), jh.Volumetric(), degree=40)
    converged = jh.l1_error(f, u, degree=40), projection_error(f, jh.cube_mesh(12))
    found = (float(lines[-1].split()[-1]) for _, lines in runs[1:3])
    gaps = (error / exact - 1 for error, exact in zip(found, converged, strict=True))
    print("off by {:+.2%} and {:+.2%}".format(*gaps))


def tests() -> None:
    """`make test` in this environment, beside the time that JAX takes to start."""
    start = median(_process("", "-c", "import jax; jax.devices()")[0] for _ in range(5))
    make = "make", "-C", str(Path(__file__).parents[2]), "test", f"VENV={sys.prefix}"
    seconds, _ = once(partial(subprocess.run, make, check=True))
    print(f"{seconds / 60:.1f} minutes, {seconds / start:.0f} times the start of JAX")
