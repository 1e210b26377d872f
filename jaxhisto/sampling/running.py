"""Take cells through consumers: by a compiled walk, or in NumPy if that would not repay compiling.

In NumPy only f itself is compiled, once for all consumers and meshes. The choice depends on the
size of the job alone, so a call gives the same bits every time.
"""

import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhisto.base.arrays import is_staged, is_traced
from jaxhisto.base.cpu import one_blas_thread
from jaxhisto.base.memory import aligned
from jaxhisto.base.sharding import Devices, local_copy, to_host
from jaxhisto.base.types import Array, PyTree
from jaxhisto.mesh.mesh import Mesh, layout_of, separate_cells, stored_cells
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled, pass_of
from jaxhisto.sampling.geometry import Block, added
from jaxhisto.sampling.one_of import OneOf
from jaxhisto.sampling.samples import write_positions
from jaxhisto.sampling.walk import MOST_LOOSE_CELLS, walk

#: Up to so many samples, NumPy is little slower than a kernel that is already compiled.
_most_in_numpy = ContextVar("most_in_numpy", default=1 << 18)
#: So many take NumPy less time than one compilation.
FASTER_THAN_COMPILING = 1 << 24
#: The kernels for cells that are picked out take longer to compile, and the survey's longer still.
_PICKED_FACTOR, _SURVEY_FACTOR = 8, 32
_WORK_ON_ANY_CELL, _POINTS_AT_ONCE = 32, 1 << 16


class Stage(NamedTuple):
    """A function, and what to do with its samples."""

    f: OneOf
    consumer: Consumer

    def work(self) -> int:
        """On each cell, as a number of samples."""
        nodes = sum(map(len, self.consumer.nodes))
        return (nodes + self.consumer.extra_work) * prod(self.f.shape)


@contextmanager
def numpy_up_to(samples: int) -> Iterator[None]:
    """Within this, jobs of up to so many samples compile no kernel."""
    token = _most_in_numpy.set(samples)
    try:
        yield
    finally:
        _most_in_numpy.reset(token)


def run_stages(
    stages: Sequence[Stage | None],
    mesh: Mesh,
    *rows: Array,
    route: Array | None = None,
    on_host: bool = False,
) -> Output:
    """As `walk`. A little job's output is NumPy's in any case.

    In NumPy a cell whose stage is None gets no row, so a job that leaves cells out gives only sums.
    One that is traced may give rows too.
    """
    stored = len(stored_cells(mesh))
    may_be_little = _is_little(stored * _WORK_ON_ANY_CELL) and jax.default_backend() == "cpu"
    if may_be_little and not is_traced(stages, mesh, rows, route):
        counts = [stored] if route is None else np.bincount(to_host(route)).tolist()
        usual, *picked = (n * s.work() if s else 0 for n, s in zip(counts, stages, strict=False))
        if _is_little(usual) and _is_little(sum(picked), _PICKED_FACTOR) and not is_staged():
            return _mesh_in_numpy(stages, mesh, rows, route)
    passes = [stage and pass_of(*stage) for stage in stages]
    return walk(passes, mesh, *rows, route=route, on_host=on_host)


def rows_of_cells(stage: Stage, corners: np.ndarray, devices: Devices) -> PyTree:
    """The rows for some cells, in NumPy. No number of cells needs a new compilation."""
    if _is_little(len(corners) * stage.work(), _SURVEY_FACTOR):
        return _in_numpy(stage, Block.of(corners), ()).rows
    parts = []
    for start in range(0, len(corners), MOST_LOOSE_CELLS):
        mesh = separate_cells(corners[start : start + MOST_LOOSE_CELLS], devices)
        rows = walk([pass_of(*stage)], mesh, on_host=True).rows
        parts.append(Output(jax.tree.map(layout_of(mesh).on_host, rows)))
    return _joined(parts).rows


def _is_little(work: int, factor: int = 1) -> bool:
    most = _most_in_numpy.get()
    return work <= max(most, min(factor * most, FASTER_THAN_COMPILING))


def _mesh_in_numpy(
    stages: Sequence[Stage | None], mesh: Mesh, rows: tuple[Array, ...], route: Array | None
) -> Output:
    corners = to_host(mesh.points).take(to_host(stored_cells(mesh)), axis=0)
    block = Block.of(corners)
    block = block._replace(volumes=block.volumes * layout_of(mesh).is_real(len(corners)))
    route = np.zeros(len(corners), np.int8) if route is None else to_host(route)
    arrays, outputs = tuple(map(to_host, rows)), []
    for number, stage in enumerate(stages):
        if stage and (own := route == number).any():
            outputs.append(_in_numpy(stage, *_some(own, block, arrays)))
    output = _joined(outputs)
    if output.rows is None or len(outputs) == 1:
        return output
    places = np.argsort(np.argsort(route, kind="stable"))
    return output._replace(rows=jax.tree.map(operator.itemgetter(places), output.rows))


@one_blas_thread()
def _in_numpy(stage: Stage, cells: Block, rows: tuple[np.ndarray, ...]) -> Output:
    f, consumer = jax.device_put(local_copy(stage.f)), jax.tree.map(to_host, stage.consumer)
    consumer = consumer.in_precision(cells.frame.dtype)
    step, outputs = max(1, _POINTS_AT_ONCE // max(map(len, consumer.nodes))), []
    for start in range(0, len(cells.volumes), step):
        block, own = _some(slice(start, start + step), cells, rows)
        values = [_samples(f, block.frame, lam) for lam in consumer.nodes]
        with np.errstate(all="ignore"):
            if consumer.weights is not None:
                values[0] = consumer.weights.T @ values[0].T
            outputs.append(consumer.kernel(Sampled(block, values, f.shape), *own))
    return _joined(outputs)


def _some(index: Any, cells: Block, rows: tuple[np.ndarray, ...]) -> tuple[Block, Any]:
    return Block(*(array[..., index] for array in cells)), tuple(array[index] for array in rows)


def _samples(f: OneOf, frame: Any, lam: Any) -> np.ndarray:
    count, pages = frame.shape[-1] * len(lam), []
    rows = aligned((frame.shape[1], count + -count % _POINTS_AT_ONCE), frame.dtype, np.empty)
    write_positions(frame, lam, rows)
    rows[:, count:] = rows[:, :1]
    for start in range(0, count, _POINTS_AT_ONCE):
        page = jax.device_put(rows[:, None, start : start + _POINTS_AT_ONCE])
        pages.append(to_host(_at_points(f, page))[:, : count - start])
    values = pages[0] if len(pages) == 1 else np.hstack(pages)
    return values.reshape(len(values), -1, len(lam)).swapaxes(0, 1).reshape(-1, len(lam))


_at_points = jax.jit(OneOf.at_points)


def _joined(outputs: list[Output]) -> Output:
    rows, sums = zip(*outputs, strict=True)
    return Output(
        jax.tree.map(lambda *arrays: np.concatenate(arrays), *rows),
        jax.tree.map(lambda *arrays: added(arrays), *sums),
    )
