"""Which rung of the ladder of node sets each cell needs, judged by f's samples alone.

1. Every cell is probed, and the suspect ones are read closely; but a mild crowd of them takes the
   middle nodes unread.
2. A cell climbs to the dense nodes if the polynomial through the fixed nodes misses f there.
3. If the sampling error that this would leave is too much for the mesh as a whole, the cells that
   make it climb on to the finest nodes; so does one in which a single node sees a feature.
4. Those are read once more. What is still in doubt then is unresolved, and is reported.

Each step is NumPy's if f and the mesh can be read, and JAX's if they are traced.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations
from math import prod
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced, namespace, without_derivatives
from jaxhisto.base.sharding import to_host
from jaxhisto.base.types import Array
from jaxhisto.mesh.mesh import (
    Mesh,
    cell_of,
    host_arrays,
    layout_of,
    separate_cells,
    stored_cells,
)
from jaxhisto.sampling.consumers import Consumer
from jaxhisto.sampling.crowds import Crowd, mild_crowd
from jaxhisto.sampling.doubts import doubts_of
from jaxhisto.sampling.ladder import ON_DENSE, ON_FINEST, ON_FIXED, ON_MIDDLE, ladder_of
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.readings import (
    NOISE_IN_ULPS,
    Probe,
    Reading,
    close_reading,
    probe,
)
from jaxhisto.sampling.running import Stage, rows_of_cells, run_stages

#: A close reading has this share of the dense nodes.
_READING_SHARE = 1 / 4
#: A mesh with fewer cells than this is probed as often as makes up the number.
_MOST_PROBED = 1 << 14
#: Where f seems to be constant, whatever lies between the probes is all of the error. So it is
#: searched once more, on the most of these nodes a cell that keep within so many in all.
_SEARCH_NODES, _MOST_SEARCHED = (32768, 8192, 2048, 512), 1 << 22
#: Shares of a cell's residual. A cone at a vertex has a misfit of 0.05, a kink 0.4 and a jump 1.
_MOST_BIAS, _MOST_MISFIT = 0.02, 0.12
#: If no cell's misfit passes the first, and the biases add up to less than the second share of
#: the whole mesh's residual, none climbs: so it is at the tip of a cone.
_MILD_MISFIT, _MILD_BIAS = 0.25, 0.015
#: The dense nodes' sampling error over that of a reading.
_DENSE_GAIN = 0.4
#: Shares of the mesh's residual that may be in doubt: on the dense nodes, and on the finest.
_MOST_DENSE_DOUBT, MOST_DOUBT = 0.025, 0.025

_turned_meshes: WeakKeyDictionary[Mesh, Mesh] = WeakKeyDictionary()


@dataclass(frozen=True)
class Survey:
    """What f needs on a mesh. Each array has an entry for each stored cell."""

    #: The rung of each cell, or None if all stay on the first.
    rungs: Array | None = None
    #: The rungs that some cell may be on.
    in_use: tuple[int, ...] = (0,)
    #: How far the integrals over each unresolved cell may be off, or None if none is known to be.
    doubts: np.ndarray | None = None
    #: The share of the residual that is far from any polynomial, if that is known.
    rough_share: float = 0.0
    #: Each cell's `Probe.residual`, if that is known and kept.
    residuals: Array | None = None


class _Read(NamedTuple):
    """The cells that were read closely, and what the others add to the mesh's figures."""

    reading: Reading
    #: Their places among the stored cells; None if the reading has a row for every cell.
    cells: np.ndarray | None
    other_height: Any = 0.0
    other_residual: Any = 0.0
    crowd: Crowd | None = None


def survey(f: OneOf, mesh: Mesh, wary: np.ndarray | None = None) -> Survey:
    """The survey of `f` on `mesh`. `wary` is for a part of a mesh: the marked cells go up top."""
    f, mesh = without_derivatives(f), _without_derivatives(mesh)
    if is_traced(f, mesh):
        return Survey(
            _rungs(_read(f, mesh, _probed(f, mesh)), forgiving=True),
            (ON_FIXED, ON_DENSE, ON_FINEST),
        )
    with jax.core.eval_context():
        probed = _probed(f, mesh)
        if wary is not None and wary.any():
            return _concluded(f, mesh, _read(f, mesh, probed, wary), wary)
        heights = probed.height[: mesh.n_cells]
        is_flat = not probed.residual.any() and not probed.roughness.any()
        if is_flat and (np.ptp(heights, axis=0) <= _floor(heights[0])).all():
            return _searched(f, mesh)
        return replace(_concluded(f, mesh, _read(f, mesh, probed), wary), residuals=probed.residual)


def _without_derivatives(mesh: Mesh) -> Mesh:
    return without_derivatives(mesh) if is_traced(mesh) else mesh  # itself, for what it caches


def _probed(f: OneOf, mesh: Mesh) -> Probe:
    """In a small mesh each cell is probed several times, with its vertices in other orders."""
    stages, copies = [Stage(f, probe(cell_of(mesh)))], _MOST_PROBED // mesh.n_cells
    if copies < 2:
        return run_stages(stages, mesh, on_host=True).rows
    if is_traced(mesh):
        turned = _turned(mesh, mesh.points, stored_cells(mesh), copies)
    elif (turned := _turned_meshes.get(mesh)) is None:  # type: ignore[assignment]
        turned = _turned(mesh, to_host(mesh.points), to_host(stored_cells(mesh)), copies)
        _turned_meshes[mesh] = turned
    rows, stored = run_stages(stages, turned, on_host=True).rows, len(stored_cells(mesh))
    probed = jax.tree.map(lambda array: array.reshape(-1, stored, array.shape[1]).max(axis=0), rows)
    return probed._replace(residual=probed.residual * layout_of(mesh).is_real(stored)[:, None])


def _turned(mesh: Mesh, points: Array, cells: Array, copies: int) -> Mesh:
    orders = np.array([*permutations(cell_of(mesh).vertices)])
    orders = np.random.default_rng(0).permutation(orders)[:copies]
    corners = points[cells[:, orders].swapaxes(0, 1).reshape(-1, cells.shape[1])]
    return separate_cells(corners, layout_of(mesh).devices)


def _read(f: OneOf, mesh: Mesh, probed: Probe, wary: np.ndarray | None = None) -> _Read:
    """The close reading of the cells that the probes make suspect."""
    xp, height = namespace(probed), probed.height.max(axis=0)
    suspect = (probed.roughness > _floor(height)).any(axis=1)
    if xp is np and wary is None and not suspect.any() and not probed.is_hidden.any():
        return _Read(Reading.of_no_cell(prod(f.shape), mesh.points.dtype), np.zeros(0, int))
    is_real, hidden = layout_of(mesh).is_real(len(suspect), xp), probed.is_hidden.any(axis=1)
    count = int(_READING_SHARE * ladder_of(cell_of(mesh)).dense.counts[-1])
    reader, crowd = close_reading(cell_of(mesh), count, compare=True), None
    if xp is np and wary is None and suspect.any():
        read = partial(_reading_of, f, reader, mesh)
        if crowd := mild_crowd(probed, suspect, host_arrays(mesh)[1], read):
            suspect, hidden = suspect & ~crowd.members, hidden & ~crowd.members
    suspect = (suspect | _with_neighbours(mesh, hidden)) & is_real
    if wary is not None:
        suspect[: len(wary)] |= wary
    others = height, xp.where(suspect[:, None], 0, probed.residual).sum(axis=0)
    if xp is not np:
        return _Read(run_stages([None, Stage(f, reader)], mesh, route=suspect).rows, None, *others)
    cells = np.flatnonzero(suspect)
    crowd = crowd and crowd._replace(members=crowd.members & ~suspect)
    return _Read(_reading_of(f, reader, mesh, cells), cells, *others, crowd)


def _reading_of(f: OneOf, reader: Consumer, mesh: Mesh, cells: np.ndarray) -> Reading:
    if not len(cells):
        return Reading.of_no_cell(prod(f.shape), mesh.points.dtype)
    points, vertices = host_arrays(mesh)
    return rows_of_cells(Stage(f, reader), points[vertices[cells]], layout_of(mesh).devices)


def _searched(f: OneOf, mesh: Mesh) -> Survey:
    """The survey of an f that has one value at all probes."""
    count = next((n for n in _SEARCH_NODES if n * mesh.n_cells <= _MOST_SEARCHED), None)
    if count is None:
        return Survey()
    cells, reader = np.arange(mesh.n_cells), close_reading(cell_of(mesh), count, compare=False)
    read = _Read(_reading_of(f, reader, mesh, cells), cells)
    return _concluded(f, mesh, read, np.any(read.reading.roughness > _figures(read)[1], axis=1))


def _with_neighbours(mesh: Mesh, marked: Array) -> Array:
    """A sheet that one cell's probes meet may slip between those of the cells beside it."""
    if not isinstance(marked, np.ndarray):
        rows = stored_cells(mesh)
        touched = jnp.zeros(mesh.n_points, np.int8).at[rows].max(marked[:, None].astype(np.int8))
        return touched[rows].any(axis=1)
    if not marked.any():
        return marked
    cells, touched_points = host_arrays(mesh)[1], np.zeros(mesh.n_points, bool)
    touched_points[cells[marked[: len(cells)]]] = True
    return np.pad(touched_points[cells].any(axis=1), (0, len(marked) - len(cells)))


def _floor(height: Array) -> Array:
    """What is lost in the rounding of f where it is largest."""
    return NOISE_IN_ULPS**2 * float(jnp.finfo(height.dtype).eps) * height


def _figures(read: _Read) -> tuple[Array, Array]:
    """For each component, the mesh's residual and the floor."""
    xp, reading = namespace(read.reading), read.reading
    residual = reading.residual.sum(axis=0) + read.other_residual
    floor = _floor(xp.maximum(reading.height.max(axis=0, initial=0), read.other_height))
    return xp.maximum(residual, jnp.finfo(residual.dtype).tiny), floor


def _rungs(read: _Read, forgiving: bool) -> Array:
    xp, reading, (residual, floor) = namespace(read.reading), read.reading, _figures(read)
    misfit, bias = reading.misfit + reading.unseen, reading.bias + reading.unseen
    is_spike = _spikes(reading, floor)
    climbs = (bias > _MOST_BIAS * reading.residual) | (misfit > _MOST_MISFIT * reading.residual)
    climbs = (climbs & (reading.roughness > floor)) | is_spike
    if forgiving:
        is_mild = ~(climbs & (misfit > _MILD_MISFIT * reading.residual)).any(axis=0)
        climbs &= ~(is_mild & ((bias * climbs).sum(axis=0) < _MILD_BIAS * residual))
    own, whole = doubts_of(reading, climbs, residual, _DENSE_GAIN)
    matters = own > _MOST_DENSE_DOUBT / 8 / xp.maximum(climbs.sum(axis=0), 1)
    climbs_on = ((whole > _MOST_DENSE_DOUBT) & matters) | is_spike
    climbs |= reading.is_partial
    rungs = xp.where(
        climbs_on.any(axis=1), ON_FINEST, xp.where(climbs.any(axis=1), ON_DENSE, ON_FIXED)
    )
    return rungs.astype(np.int8)


def _spikes(reading: Reading, floor: Array) -> Array:
    # The far flank of another cell's peak is a spike too, but one beside the boundary.
    spikes = reading.is_inner_spike | (reading.is_spike & (reading.roughness > floor))
    return spikes & (reading.residual > 0)


def _concluded(f: OneOf, mesh: Mesh, read: _Read, wary: np.ndarray | None) -> Survey:
    found = _of_read_cells(f, mesh, read, wary)
    if read.crowd is None:
        return found
    rungs = np.where(
        read.crowd.members, ON_MIDDLE, ON_FIXED if found.rungs is None else found.rungs
    )
    in_use, share = tuple(sorted({*found.in_use, ON_MIDDLE})), found.rough_share + read.crowd.misfit
    return Survey(rungs.astype(np.int8), in_use, found.doubts, share)


def _of_read_cells(f: OneOf, mesh: Mesh, read: _Read, wary: np.ndarray | None) -> Survey:
    stored, cells = len(stored_cells(mesh)), read.cells
    if cells is None or not len(cells):
        return Survey()
    with np.errstate(all="ignore"):
        rungs = np.asarray(_rungs(read, forgiving=wary is None))
        if wary is not None:
            rungs[wary[cells]] = ON_FINEST
        if not rungs.any():
            return Survey()
        top, residuals, doubts = rungs == ON_FINEST, read.reading.residual.copy(), None
        if top.any():
            count = ladder_of(cell_of(mesh)).finest.counts[-1]
            reader = close_reading(cell_of(mesh), count, compare=False)
            finest = _reading_of(f, reader, mesh, cells[top])
            residuals[top] = finest.residual
            read = read._replace(reading=read.reading._replace(residual=residuals))
            if (own := _unresolved(finest, *_figures(read))).any():
                doubts = np.zeros(stored)
                doubts[cells[top]] = own
        rough = np.where(top[:, None], residuals, np.minimum(read.reading.misfit, residuals))
        shares = rough / _figures(read)[0]
    all_rungs = np.zeros(stored, np.int8)
    all_rungs[cells] = rungs
    in_use = tuple(np.union1d(rungs, 0).tolist())
    return Survey(all_rungs, in_use, doubts, float(shares[rungs > 0].sum(axis=0).max()))


def _unresolved(reading: Reading, residual: Array, floor: Array) -> np.ndarray:
    """The doubt of each cell that leaves the result in doubt, or 0."""
    own, whole = doubts_of(reading, reading.roughness > floor, residual, 1)
    matters = (whole > MOST_DOUBT) & (own > 0.1 * own.mean(axis=0))
    return np.where(_spikes(reading, floor), np.inf, matters * own * residual).sum(axis=1)
