"""The jobs on the paper's meshes."""

import csv
import subprocess
import sys
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import jax
import numpy as np
import peer
from jax.tree_util import Partial
from timing import once, warm

import jaxhisto as jh
from jaxhisto.element.element import regular_assembly
from jaxhisto.element.node_sets import FIXED
from jaxhisto.element.simplex import TETRAHEDRON
from jaxhisto.function.traced import PointFunction
from jaxhisto.sampling import readings
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled, pass_of
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.sampler import traced_on
from jaxhisto.sampling.walk import walk

N = 25
REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "l1_errors.csv"


def devices() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


def job(f: PointFunction, mesh: jh.Mesh, element: jh.Element) -> jax.Array:
    return jh.l1_error(f, jh.reconstruct(f, mesh, element))


def _sum_of_samples(sampled: Sampled) -> Output:
    return Output(sums=jax.lax.optimization_barrier(sampled.values[0]).sum())


def floor(f: PointFunction, mesh: jh.Mesh, element: jh.Element) -> jax.Array:
    """Evaluate f at all the job's nodes, and only add the values up."""
    sets = regular_assembly(element).nodes, FIXED.error_rule(TETRAHEDRON).nodes
    consumer = Consumer(
        (np.concatenate([*sets, *readings.probe(TETRAHEDRON).nodes]),), Partial(_sum_of_samples)
    )
    return walk([pass_of(OneOf((traced_on(f, mesh),)), consumer)], mesh).sums


def _reference() -> dict[tuple[str, int], float]:
    """The independent L1 errors of Volumetric(0.5, 2), by function and mesh size."""
    rows = csv.DictReader(REFERENCE.read_text().splitlines())
    return {
        (r["function"], int(r["n"])): float(r["l1_error"]) for r in rows if r["scheme"] == "vol"
    }


def _projection_error(f: PointFunction, mesh: jh.Mesh) -> jax.Array:
    """NGSolve's projection is Interior(1), here integrated with 1000 nodes."""
    return jh.l1_error(f, jh.reconstruct(f, mesh, jh.Interior(1)), degree=19)


def single() -> None:
    """reconstruct and l1_error with Volumetric(0.5, 2) on n = 25, warm."""
    mesh, their_mesh, element = jh.cube_mesh(N), peer.cube_mesh(N), jh.Volumetric()
    print("      ours ms  floor ms  NGSolve ms  ratio  our L1 off by  NGSolve's L1 off by")
    times = []
    for name, f in jh.paper.FUNCTIONS.items():
        (ours, error), (least, _), (theirs, their_error) = warm(
            partial(job, f, mesh, element),
            partial(floor, f, mesh, element),
            peer.Job(peer.FUNCTIONS[name], their_mesh),
        )
        times.append((ours, least, theirs))
        print(
            f"{name:4}{_times(ours, least, theirs)}"
            f"{error / _reference()[name, N] - 1:+15.2%}"
            f"{their_error / _projection_error(f, mesh) - 1:+21.2%}"
        )
    print(f"mean{_times(*map(geometric_mean, zip(*times, strict=True)))}")


def _times(ours: float, least: float, theirs: float) -> str:
    return f"{1e3 * ours:9.0f}{1e3 * least:10.0f}{1e3 * theirs:12.0f}{theirs / ours:7.1f}"


def ball(point: jax.Array) -> jax.Array:
    return jh.paper.f7(point) < 0.3


def jump() -> None:
    """the single job for a ball's indicator; each side's error against Gauss rules of degree 40."""
    mesh, element = jh.cube_mesh(N), jh.Volumetric()
    (ours, error), (theirs, their_error) = warm(
        partial(job, ball, mesh, element), peer.Job(peer.BALL, peer.cube_mesh(N))
    )
    converged, projection = (
        jh.l1_error(ball, jh.reconstruct(ball, mesh, e, degree=40), degree=40)
        for e in (element, jh.Interior(1))
    )
    print(f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms: {theirs / ours:.1f} ×")
    print(f"off by {error / converged - 1:+.2%} and {their_error / projection - 1:+.2%}")
    noise = np.random.default_rng(0).random((128, 128, 128))
    image = jh.Image(noise, origin=[0, 0, 0], spacing=[1 / 127] * 3)
    ((seconds, _),) = warm(partial(job, image, mesh, element), repeats=1)
    print(f"an image of noise, which is rough in every cell: {seconds:.1f} s")


def sweep() -> None:
    """a candidate of 64 volumetric elements on n = 25, against NGSolve's single job."""
    mesh, their_mesh = jh.cube_mesh(N), peer.cube_mesh(N)
    batch = jh.Volumetric(np.linspace(0, 1, 8)[:, None], np.geomspace(0.25, 8, 8))
    times, gaps = [], []
    for name, f in jh.paper.FUNCTIONS.items():
        (ours, errors), (theirs, _) = warm(
            partial(jh.sweep, f, mesh, batch), peer.Job(peer.FUNCTIONS[name], their_mesh)
        )
        times.append((ours / 64, theirs))
        gaps.append(abs(errors[0, 0, 0] / job(f, mesh, jh.Volumetric(0, 0.25)) - 1))
    ours, theirs = map(geometric_mean, zip(*times, strict=True))
    print(f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms: {theirs / ours:.1f} ×")
    print(f"the first candidate differs from its l1_error by at most {max(gaps):.0e}, relative")


def compare() -> None:
    """`jaxhisto compare` as a whole process, against NGSolve's process on 200 jobs."""

    def process(*arguments: str) -> tuple[float, list[str]]:
        command = [sys.executable, *arguments]
        seconds, run = once(partial(subprocess.run, command, check=True, capture_output=True))
        return seconds, run.stdout.decode().splitlines()

    ours, table = process("-m", "jaxhisto", "compare", "--format", "csv")
    theirs, sums = process(peer.__file__)
    print(f"{ours:.1f} s against {theirs:.1f} s: {theirs / ours:.1f} ×")
    rows = [row for row in csv.DictReader(table) if row["element"] == repr(jh.Volumetric())]
    total = sum(float(row["l1_error"]) for row in rows)
    projection = sum(
        _projection_error(*pair)
        for pair in product(jh.paper.FUNCTIONS.values(), _papers_problem()[1])
    )
    print(
        f"summed over functions and meshes, our volumetric error is off by "
        f"{total / sum(_reference().values()) - 1:+.2%}, NGSolve's quadratic one by "
        f"{float(sums[-1]) / projection - 1:+.2%}"
    )


def _papers_problem() -> tuple[dict, list[jh.Mesh]]:
    return jh.paper.FUNCTIONS, [jh.cube_mesh(n) for n in jh.paper.SIZES]


def gradient() -> None:
    """value and gradient of the paper's smoothed objective, against the value alone."""
    objective, element = jh.Objective(*_papers_problem()), jh.Volumetric()
    value = partial(objective, smoothing=0.01)
    (alone, _), (both, _) = warm(
        partial(value, element), partial(jax.value_and_grad(value), element), repeats=2
    )
    print(f"{both:.2f} s against {alone:.2f} s: {both / alone:.1f} × the value")


def descent() -> None:
    """descent from FaceVolume(2, 2) against a 16 × 16 grid, on the paper's objective, cold."""
    problem, values = _papers_problem(), np.geomspace(0.0625, 8, 16)
    # Descent goes first, so that it pays for whatever compilation the two share.
    descent_time, tuned = once(lambda: jh.tune(*problem, jh.FaceVolume()))
    grid_time, grid = once(
        lambda: jh.grid_search(*problem, jh.FaceVolume, alpha=values, beta=values)
    )
    print(f"descent {descent_time:.1f} s, error {tuned.error:.6f}")
    print(f"grid    {grid_time:.1f} s, error {grid.error:.6f}")


def probe() -> None:
    """300,000 scattered points on an irregular mesh of 82,944 cells, located and evaluated."""
    rng, cube = np.random.default_rng(0), jh.cube_mesh(N)
    points, cells = np.asarray(cube.points), np.asarray(cube.cells)
    points = points + rng.uniform(-0.2, 0.2, points.shape) / (N - 1) * ((points > 0) & (points < 1))
    places = rng.random((300_000, 3))
    u = jh.reconstruct(jh.paper.f1, jh.Mesh(points, cells), jh.Interior(1))
    their_job = peer.Job(peer.FUNCTIONS["f1"], peer.mesh_of(points, cells))
    their_job()
    (ours, values), (theirs, their_values) = warm(
        partial(u, places), partial(their_job.values_at, places), repeats=2
    )
    index, _ = once(partial(jh.Mesh(points, cells).locate, places[:1]))
    print(f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms: {theirs / ours:.1f} ×")
    print(f"building our index: {1e3 * index:.0f} ms")
    exact = jax.vmap(jh.paper.f1)(places)
    print(
        "mean errors: {:.3e} and {:.3e}".format(
            *(abs(v - exact).mean() for v in (values, their_values))
        )
    )
