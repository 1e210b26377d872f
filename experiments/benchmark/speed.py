"""The jobs on the paper's meshes."""

import csv
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import jax
import numpy as np
import peer
import spellings
from jax.tree_util import Partial
from meshes import irregular_cube
from scipy.ndimage import gaussian_filter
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
#: A job of some tens of milliseconds needs more tries to get one that nothing disturbs.
_SHORT_JOB_REPEATS = 10
REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "l1_errors.csv"


def devices() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


def job(f: PointFunction, mesh: jh.Mesh, element: jh.Element) -> jax.Array:
    return jh.l1_error(f, jh.reconstruct(f, mesh, element))


def _one_sample(sampled: Sampled) -> Output:
    return Output(sums=jax.lax.optimization_barrier(sampled.values[0])[0, 0])


def floor(f: PointFunction, mesh: jh.Mesh, element: jh.Element) -> jax.Array:
    """Evaluate f at all the job's nodes, and do nothing with the values."""
    sets = regular_assembly(element, TETRAHEDRON).nodes, FIXED.error_rule(TETRAHEDRON).nodes
    nodes = np.concatenate([*sets, *readings.probe(TETRAHEDRON).nodes])
    consumer = Consumer((nodes,), Partial(_one_sample))
    return walk([pass_of(OneOf((traced_on(f, mesh),)), consumer)], mesh).sums


def reference() -> dict[tuple[str, int], float]:
    """The independent L1 errors of Volumetric(0.5, 2), by function and mesh size."""
    rows = csv.DictReader(REFERENCE.read_text().splitlines())
    return {
        (r["function"], int(r["n"])): float(r["l1_error"]) for r in rows if r["scheme"] == "vol"
    }


def projection_error(f: PointFunction, mesh: jh.Mesh) -> jax.Array:
    """NGSolve's projection is Interior(1), here integrated with 1000 nodes."""
    return jh.l1_error(f, jh.reconstruct(f, mesh, jh.Interior(1)), degree=19)


def single() -> None:
    """reconstruct and l1_error with Volumetric(0.5, 2) on n = 25, warm; and spelled otherwise."""
    mesh, their_mesh, element = jh.cube_mesh(N), peer.cube_mesh(N), jh.Volumetric()
    print("times in ms; then how far our L1 errors are off, and NGSolve's")
    print("        ours  spelled    floor  NGSolve    ratio  spelled")
    times = []
    for name, f in jh.paper.FUNCTIONS.items():
        seconds, (error, spelled, _, their_error) = zip(
            *warm(
                partial(job, f, mesh, element),
                partial(job, spellings.FUNCTIONS[name], mesh, element),
                partial(floor, f, mesh, element),
                peer.Job(peer.FUNCTIONS[name], their_mesh),
                repeats=_SHORT_JOB_REPEATS,
            ),
            strict=True,
        )
        times.append(seconds)
        gaps = [ours / reference()[name, N] - 1 for ours in (error, spelled)]
        gaps.append(their_error / projection_error(f, mesh) - 1)
        print(f"{name:4}{_times(*seconds)}", *(f"{gap:+8.2%}" for gap in gaps))
    print(f"mean{_times(*map(geometric_mean, zip(*times, strict=True)))}")


def _times(*seconds: float) -> str:
    """The times, with NGSolve's last; and its ratios to the first two."""
    columns = "".join(f"{1e3 * each:8.0f} " for each in seconds)
    return f"{columns}{seconds[-1] / seconds[0]:8.1f} {seconds[-1] / seconds[1]:8.1f}"


def triangles() -> None:
    """the single job on 200,978 triangles; and with fixed Gauss rules, as NGSolve does it."""
    mesh, element = jh.cube_mesh(318, dimension=2), jh.Volumetric()
    their_mesh, times = peer.mesh_of(np.asarray(mesh.points), np.asarray(mesh.cells)), []

    def by_rules(f: PointFunction, element: jh.Element, moments: int, error: int) -> jax.Array:
        return jh.l1_error(f, jh.reconstruct(f, mesh, element, degree=moments), degree=error)

    print("times in ms; then how far the L1 errors are from those of degree 29")
    print("     default    rules  NGSolve    ratio    rules")
    for name, f in jh.paper.FUNCTIONS.items():
        ours = partial(job, f, mesh, element), partial(by_rules, f, element, 7, 13)
        runs = warm(
            *ours, peer.Job(peer.PLANAR_FUNCTIONS[name], their_mesh), repeats=_SHORT_JOB_REPEATS
        )
        seconds, errors = zip(*runs, strict=True)
        converged, projection = (by_rules(f, e, 13, 29) for e in (element, jh.Interior(1)))
        gaps = np.divide(errors, [converged, converged, projection]) - 1
        times.append(seconds)
        print(f"{name:4}{_times(*seconds)}", *(f"{gap:+8.2%}" for gap in gaps))
    print(f"mean{_times(*map(geometric_mean, zip(*times, strict=True)))}")


def _against(ours: float, theirs: float) -> str:
    return f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms: {theirs / ours:.1f} ×"


def ball(point: jax.Array) -> jax.Array:
    return jh.paper.f7(point) < 0.3


def _rough(f: PointFunction, their_f: Any, degree: int) -> None:
    mesh, element = jh.cube_mesh(N), jh.Volumetric()
    (ours, error), (theirs, their_error) = warm(
        partial(job, f, mesh, element), peer.Job(their_f, peer.cube_mesh(N)), repeats=3
    )
    converged, projection = (
        jh.l1_error(f, jh.reconstruct(f, mesh, e, degree=degree), degree=degree)
        for e in (element, jh.Interior(1))
    )
    print(_against(ours, theirs), end="; ")
    print(f"off by {error / converged - 1:+.2%} and {their_error / projection - 1:+.2%}")


def jump() -> None:
    """the single job for a ball's indicator; each side's error against Gauss rules of degree 40."""
    _rough(ball, peer.BALL, 40)


def image() -> None:
    """the same for 128³ voxels of smoothed noise, against VoxelCoefficient and degree 25."""
    for width in (3, 8):
        voxels = gaussian_filter(np.random.default_rng(0).random((128, 128, 128)), width)
        print(f"smoothed over {width} voxels: ", end="")
        _rough(jh.Image(voxels, origin=[0, 0, 0], spacing=1 / 127), peer.image(voxels), 25)


def sweep() -> None:
    """a candidate of 64 volumetric elements, or one, on n = 25, against NGSolve's single job."""
    mesh, their_mesh, one = jh.cube_mesh(N), peer.cube_mesh(N), jh.Volumetric(0, 0.25)
    batch = jh.Volumetric(np.linspace(0, 1, 8)[:, None], np.geomspace(0.25, 8, 8))
    cases = {
        "a candidate of 64": (batch, None, 64),
        "the same with tolerance=0.005": (batch, 0.005, 64),
        "one element with tolerance=0.005": (one, 0.005, 1),
    }
    times, gaps = [], []
    for name, f in jh.paper.FUNCTIONS.items():
        sweeps = (partial(jh.sweep, f, mesh, e, tolerance=t) for e, t, _ in cases.values())
        runs = warm(*sweeps, peer.Job(peer.FUNCTIONS[name], their_mesh))
        seconds, (full, estimates, alone, _) = zip(*runs, strict=True)
        times.append(seconds)
        ratios = full[0] / job(f, mesh, one), estimates / full, alone / full[0]
        gaps.append([abs(ratio - 1).max() for ratio in ratios])
    *ours, theirs = map(geometric_mean, zip(*times, strict=True))
    for (title, (*_, count)), whole, gap in zip(cases.items(), ours, np.max(gaps, 0), strict=True):
        print(
            f"{title}: {1e3 * whole / count:.1f} ms against {1e3 * theirs:.0f} ms: "
            f"{theirs * count / whole:.1f} ×; at most {gap:.1e} from the two calls, relative"
        )


def papers_problem() -> tuple[dict, list[jh.Mesh]]:
    return jh.paper.FUNCTIONS, [jh.cube_mesh(n) for n in jh.paper.SIZES]


def gradient() -> None:
    """value and gradient of the paper's smoothed objective, against the value alone."""
    objective, element = jh.Objective(*papers_problem()), jh.Volumetric()
    value = partial(objective, smoothing=0.01)
    (alone, _), (both, _) = warm(
        partial(value, element), partial(jax.value_and_grad(value), element), repeats=2
    )
    print(f"{both:.2f} s against {alone:.2f} s: {both / alone:.1f} × the value")


def descent() -> None:
    """descent from FaceVolume(2, 2) against a 16 × 16 grid, on the paper's objective, cold."""
    problem, values = papers_problem(), np.geomspace(0.0625, 8, 16)
    # Descent goes first, so that it pays for whatever compilation the two share.
    descent_time, tuned = once(lambda: jh.tune(*problem, jh.FaceVolume()))
    grid_time, grid = once(
        lambda: jh.grid_search(*problem, jh.FaceVolume, alpha=values, beta=values)
    )
    print(f"descent {descent_time:.1f} s, error {tuned.error:.6f}")
    print(f"grid    {grid_time:.1f} s, error {grid.error:.6f}")


def probe() -> None:
    """300,000 scattered points on an irregular mesh of 82,944 cells, located and evaluated."""
    mesh, places = irregular_cube(N), np.random.default_rng(0).random((300_000, 3))
    points, cells = np.asarray(mesh.points), np.asarray(mesh.cells)
    u = jh.reconstruct(jh.paper.f1, mesh, jh.Interior(1))
    their_job = peer.Job(peer.FUNCTIONS["f1"], peer.mesh_of(points, cells))
    their_job()
    (ours, values), (theirs, their_values) = warm(
        partial(u, places), partial(their_job.values_at, places), repeats=2
    )
    index, _ = once(partial(jh.Mesh(points, cells).locate, places[:1]))
    print(_against(ours, theirs))
    print(f"building our index: {1e3 * index:.0f} ms")
    exact = jax.vmap(jh.paper.f1)(places)
    print(
        "mean errors: {:.3e} and {:.3e}".format(
            *(abs(v - exact).mean() for v in (values, their_values))
        )
    )
