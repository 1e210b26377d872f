"""All the overlaps of two meshes: found on every core, and stored in blocks for the devices."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from math import ceil

import numpy as np

from jaxhisto.base.cpu import core_count
from jaxhisto.base.memory import aligned
from jaxhisto.element.simplex import Simplex
from jaxhisto.fit.transfer.moments import PAIRS_AT_ONCE
from jaxhisto.fit.transfer.monomials import monomials
from jaxhisto.fit.transfer.overlaps import Overlaps, measure
from jaxhisto.mesh.search.candidates import BoxTree
from jaxhisto.mesh.search.pairs import Cells, clusters, near_pairs

#: Takes the share of the work that is done.
Progress = Callable[[float], object]

_OVERLAPS_A_BLOCK = 512
_CLUSTERS_A_SEARCH = 512
_SEARCH_SHARE = 0.25
_MAX_THREADS = 8


def overlap_table(
    source: Cells, target: Cells, dtype: np.dtype, n_devices: int, progress: Progress
) -> Overlaps:
    """The arrays have an axis of blocks in front, which splits evenly among the devices.

    The last places are unused: their moments are zero, and their target is one past the last.
    """
    with _threads() as threads:
        runs = _runs(source, target, _search(source, target, threads, progress))
        most = sum(run.shape[1] for run in runs)
        table = _empty(Simplex(len(source.corners)), _blocks(most, n_devices), dtype)
        count = 0
        for done, found in enumerate(threads.map(partial(measure, source, target), runs), 1):
            _write(table, count, found)
            count += len(found.sources)
            progress(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * done / len(runs))
    table = Overlaps(*(array[: _blocks(count, n_devices)] for array in table))
    table.targets.reshape(-1)[count:] = len(target.volumes)
    return table


def overlaps_at(table: Overlaps, places: np.ndarray) -> Overlaps:
    """Those at some `places` of the table, counted through its blocks."""
    blocks, places = np.divmod(places, _OVERLAPS_A_BLOCK)
    return Overlaps(*(np.moveaxis(array[blocks, ..., places], 0, -1).copy() for array in table))


@contextmanager
def _threads() -> Iterator[ThreadPoolExecutor]:
    """After an error or Ctrl-C, what has not begun is dropped."""
    threads = ThreadPoolExecutor(min(core_count(), _MAX_THREADS))
    try:
        yield threads
    finally:
        threads.shutdown(cancel_futures=True)


def _search(
    source: Cells, target: Cells, threads: ThreadPoolExecutor, progress: Progress
) -> Iterable[np.ndarray]:
    """Batches of pairs of a source and a target cell, which hold all that overlap."""
    step = 1 if len(source.volumes) < len(target.volumes) else -1
    fewer, more = (source, target)[::step]
    tree, rows = threads.submit(lambda: BoxTree(*fewer.separate())), clusters(more)
    parts = np.array_split(rows, ceil(len(rows) / _CLUSTERS_A_SEARCH))
    found = threads.map(partial(near_pairs, tree.result(), fewer, more), parts)
    for done, pairs in enumerate(found, 1):
        progress(_SEARCH_SHARE * done / len(parts))
        yield pairs[::step]


def _runs(source: Cells, target: Cells, batches: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The pairs, in the runs that `measure` takes."""
    pairs = np.concatenate([*batches], axis=1)
    is_finer = source.volumes[pairs[0]] < target.volumes[pairs[1]]
    return [
        alike[:, start : start + PAIRS_AT_ONCE]
        for alike in (pairs.compress(is_finer, axis=1), pairs.compress(~is_finer, axis=1))
        for start in range(0, alike.shape[1], PAIRS_AT_ONCE)
    ]


def _blocks(count: int, n_devices: int) -> int:
    """So many hold `count` overlaps."""
    return n_devices * max(1, ceil(count / _OVERLAPS_A_BLOCK / n_devices))


def _empty(cell: Simplex, blocks: int, dtype: np.dtype) -> Overlaps:
    """Blocks that are never written take no memory."""

    def zeros(dtype: np.dtype, *shape: int) -> np.ndarray:
        return aligned((blocks, *shape, _OVERLAPS_A_BLOCK), dtype)

    index, rows = np.dtype(np.int32), (cell.dimension, cell.n_vertices)
    moments = zeros(dtype, len(monomials(cell, 4)))
    return Overlaps(zeros(index), zeros(index), moments, zeros(dtype, *rows), zeros(dtype, *rows))


def _write(table: Overlaps, start: int, found: Overlaps) -> None:
    """Copy what was `found` to the blocks, from the place `start` on."""
    done = 0
    while done < len(found.sources):
        block, place = divmod(start + done, _OVERLAPS_A_BLOCK)
        size = min(_OVERLAPS_A_BLOCK - place, len(found.sources) - done)
        for stored, new in zip(table, found, strict=True):
            stored[block, ..., place : place + size] = new[..., done : done + size]
        done += size
