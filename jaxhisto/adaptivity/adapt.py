"""Refine a mesh where the reconstruction of a function is worst."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxhisto.base.arrays import is_traced, positive_number, whole_number
from jaxhisto.base.sharding import Layout, devices_of, to_host
from jaxhisto.element.element import Element
from jaxhisto.field.errors import FLOOR_IN_ULPS, l1_errors_on_host, magnitude
from jaxhisto.field.field import Field
from jaxhisto.fit.reconstruction import reconstruct
from jaxhisto.mesh.checks import MAX_CELLS
from jaxhisto.mesh.mesh import Mesh, require_mesh
from jaxhisto.mesh.refine import bisect
from jaxhisto.mesh.separate import separate_cells
from jaxhisto.sampling.samples import PointFunction, prepared

_DEFAULT_MAX_CELLS = 1_000_000
#: New cells are sampled so many at a time, so that no step has a new shape to compile for.
_CELLS_AT_ONCE = 4096
#: The worst cells are marked until they hold this share of the error, less near the tolerance.
_MOST_SHARE, _LEAST_SHARE = 0.5, 0.02


class Round(NamedTuple):
    """A mesh that `adapt` went through."""

    cells: int
    error: float


@dataclass(frozen=True)
class AdaptResult:
    """What `adapt` made."""

    #: The reconstruction on the last mesh.
    field: Field
    #: Its L1 error.
    error: float
    #: What stopped it: "tolerance", "max_cells", or "rounding" if only rounding errors were left.
    status: str
    #: Every mesh, the first included.
    history: list[Round]


def adapt(
    f: PointFunction,
    mesh: Mesh,
    element: Element,
    *,
    tolerance: float | None = None,
    max_cells: int | None = None,
    progress: Callable[[Round], None] | None = None,
) -> AdaptResult:
    """Reconstruct, measure each cell's L1 error, and refine the worst, until a limit is met.

    Args:
        f, mesh, element: As in `reconstruct`.
        tolerance: Stop when the L1 error is at most this.
        max_cells: Never have more cells; by default a million. Give this, `tolerance` or both.
        progress: Called with each `Round`.

    >>> import jaxhisto as jh
    >>> result = adapt(jh.paper.f7, jh.cube_mesh(3), jh.Volumetric(), tolerance=1e-3)
    >>> result.status, result.error <= 1e-3
    ('tolerance', True)
    """
    if tolerance is None and max_cells is None:
        raise ValueError("adapt needs a tolerance, max_cells or both, to know when to stop")
    goal = 0 if tolerance is None else positive_number("tolerance", tolerance)
    start = require_mesh(mesh).n_cells
    most = max(_DEFAULT_MAX_CELLS, start) if max_cells is None else max_cells
    most = whole_number(f"max_cells, for a mesh of {start:,} cells,", most, start, MAX_CELLS)
    if is_traced(f, mesh, element):
        raise TypeError("refinement changes shapes; call adapt outside jit, vmap and grad")
    prepared(f, mesh)
    points, cells = mesh._host_arrays()
    coefficients, errors = _measured(f, element, points, cells, mesh._layout)
    size = float(to_host(magnitude(Field(mesh, coefficients))))
    floor = FLOOR_IN_ULPS * float(np.finfo(errors.dtype).eps) * size
    history = []
    while True:
        history.append(Round(len(cells), error := float(errors.sum(dtype=float))))
        if progress is not None:
            progress(history[-1])
        if error <= max(goal, floor):
            status = "tolerance" if tolerance is not None and error <= goal else "rounding"
            break
        if (finer := _refined(points, cells, _worst(errors, goal), most)) is None:
            status = "max_cells"
            break
        points, cells, parents = finer
        new = np.bincount(parents)[parents] > 1
        coefficients, errors = coefficients[parents], errors[parents]
        coefficients[new], errors[new] = _measured(f, element, points, cells[new], mesh._layout)
    if status == "rounding" and tolerance is not None:
        warnings.warn(
            f"the error {error:.3g} is at the rounding floor of {errors.dtype}, so refinement "
            f"cannot reach the tolerance {goal:g}",
            RuntimeWarning,
            stacklevel=2,
        )
    field = Field(Mesh(points, cells, devices=devices_of(mesh._layout)), coefficients)
    return AdaptResult(field, error, status, history)


def _measured(
    f: PointFunction, element: Element, points: np.ndarray, cells: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the L1 error on each of `cells`."""
    coefficients, errors = [], []
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        corners = points[cells[start : start + _CELLS_AT_ONCE]]
        u = reconstruct(f, separate_cells(corners, layout, _CELLS_AT_ONCE), element)
        coefficients.append(to_host(u._rows)[: len(corners)])
        errors.append(l1_errors_on_host(f, u)[: len(corners)])
        if not np.isfinite(errors[-1]).all():
            place = corners[np.argmin(np.isfinite(errors[-1]))].mean(axis=0)
            raise ValueError(
                f"f is not finite in the cell around {place.tolist()}; keep the mesh within "
                "its domain"
            )
    return np.concatenate(coefficients), np.concatenate(errors)


def _worst(errors: np.ndarray, goal: float) -> np.ndarray:
    """The cells to bisect, worst first."""
    order = np.argsort(-errors, kind="stable")
    running = np.cumsum(errors[order], dtype=float)
    # Bisection about halves a cell's error.
    share = np.clip(2 * (1 - goal / running[-1]), _LEAST_SHARE, _MOST_SHARE)
    return order[: 1 + np.searchsorted(running, share * running[-1])]


def _refined(
    points: np.ndarray, cells: np.ndarray, worst: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The mesh with as many of the `worst` bisected as fit in `most` cells; None if none do."""
    count = min(len(worst), most - len(cells))
    while count:
        finer = bisect(points, cells, worst[:count])
        if len(finer[1]) <= most:
            return finer
        count = min(
            count - 1, int(0.9 * count * (most - len(cells)) / (len(finer[1]) - len(cells)))
        )
    return None
