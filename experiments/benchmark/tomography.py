"""The jobs on rays."""

import warnings
from functools import partial

import numpy as np
from meshes import irregular_cube
from scaling import MILLION, SMALL
from speed import N
from timing import once, peak_gib, warm

import jaxhisto as jh
from jaxhisto.fit.tomography.rays import weights_of


def _right_through(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rays in random directions through random points of the cube, with both ends outside."""
    random = np.random.default_rng(1)
    through, directions = random.random((count, 3)), random.normal(size=(count, 3))
    directions *= 2 / np.linalg.norm(directions, axis=1, keepdims=True)
    return through - directions, through + directions


def _our_lengths(mesh: jh.Mesh, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.asarray(jh.Rays(mesh, starts, ends).lengths)


def _vtk_lengths(mesh: jh.Mesh, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The cells from VTK's locator, clipped in NumPy. It integrates nothing."""
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
    from vtkmodules.vtkCommonDataModel import (
        VTK_TETRA,
        vtkCellArray,
        vtkStaticCellLocator,
        vtkUnstructuredGrid,
    )

    points, cells = np.asarray(mesh.points), np.asarray(mesh.cells, np.int64)
    grid, places, rows = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    places.SetData(numpy_support.numpy_to_vtk(points))
    rows.SetData(4, numpy_support.numpy_to_vtkIdTypeArray(cells.ravel()))
    grid.SetPoints(places)
    grid.SetCells(VTK_TETRA, rows)
    locator, ids = vtkStaticCellLocator(), vtkIdList()
    locator.SetDataSet(grid)
    locator.BuildLocator()
    found = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        locator.FindCellsAlongLine(start, end, 0.0, ids)
        found.append(np.fromiter(map(ids.GetId, range(ids.GetNumberOfIds())), np.int64))
    ray, cell = np.repeat(np.arange(len(found)), [*map(len, found)]), np.concatenate(found)
    origins = points[cells[:, 0]]
    inverses = np.linalg.inv(points[cells[:, 1:]] - origins[:, None])[cell]
    first, last = (
        np.einsum("pa,pak->kp", p[ray] - origins[cell], inverses) for p in (starts, ends)
    )
    first, last = (np.vstack([1 - lam.sum(axis=0), lam]) for lam in (first, last))
    zeros = first / (first - last)
    since = np.where(last > first, zeros, 0).max(axis=0, initial=0)
    until = np.where(last < first, zeros, 1).min(axis=0, initial=1)
    shares = np.bincount(ray, np.maximum(until - since, 0), len(starts))
    return shares * np.linalg.norm(ends - starts, axis=1)


def rays() -> None:
    """10,000 rays through 82,944 irregular cells, set-up included, against VTK's locator."""
    mesh = irregular_cube(N)
    inside = tuple(np.random.default_rng(1).random((2, 10_000, 3)))
    for name, ends in (("right through", _right_through(10_000)), ("ends inside", inside)):
        jobs = (partial(job, mesh, *ends) for job in (_our_lengths, _vtk_lengths))
        (ours, lengths), (theirs, expected) = warm(*jobs, repeats=3)
        print(
            f"{name}: {ours:.2f} s against {theirs:.2f} s, {theirs / ours:.1f} ×, "
            f"lengths within {abs(lengths - expected).max():.0e}"
        )


def many_rays() -> None:
    """tracing, the call, the adjoint and a fit, up to 200,000 rays through 1 million cells."""
    for n, count in ((SMALL, 20_000), (MILLION, 200_000)):
        mesh = irregular_cube(n)
        tracing, traced = once(partial(jh.Rays, mesh, *_right_through(count)))
        pieces = sum(len(run[0]) for run in weights_of(traced).host_runs())
        one = jh.Field(mesh, np.tile([1.0] * 4 + [0] * 6, (mesh.n_cells, 1)))
        works = partial(traced, one), partial(traced.adjoint, traced.lengths)
        (calling, lengths), (back, _) = warm(*works, repeats=1)
        print(
            f"{count:>7,} rays, {mesh.n_cells:>7,} cells, {pieces:>10,} pieces: tracing "
            f"{tracing:.1f} s ({1e9 * tracing / pieces:.0f} ns a piece), call {calling:.2f} s, "
            f"adjoint {back:.2f} s, peak {peak_gib():.2f} GiB, "
            f"lengths within {abs(lengths - traced.lengths).max():.0e}"
        )
        values = np.asarray(lengths) * np.random.default_rng(0).uniform(1, 2, count)
        for spare in (0, 3072):
            fit = partial(jh.from_line_integrals, regularisation=1, max_steps=10, spare_mib=spare)
            with warnings.catch_warnings(action="ignore", category=jh.AccuracyWarning):
                fitting, _ = once(partial(fit, values, traced))
            print(
                f"    setting up a fit with {spare} MiB to spare, and ten steps: {fitting:.1f} s, "
                f"peak {peak_gib():.2f} GiB"
            )
