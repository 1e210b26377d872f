"""Run kernels over a mesh's cells, a block at a time, on every device that holds some.

A small mesh goes through in *loose* chunks of one of two shapes, so a kernel compiles at most twice
for all such meshes. A large one, or any under jit, is walked by one program, in less memory.
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import is_staged, is_traced, namespace
from jaxhisto.base.cpu import Options, core_count, has_cpu_devices, jit_with, kernel_options
from jaxhisto.base.sharding import Devices, to_host
from jaxhisto.base.types import Array, PyTree, Stored
from jaxhisto.mesh.mesh import Mesh, layout_of, stored_cells
from jaxhisto.sampling import blocks, untraced
from jaxhisto.sampling.blocks import Chunk, Output
from jaxhisto.sampling.chunks import (
    Plan,
    chunks_of,
    cut,
    fold,
    full_route,
    gather,
    join,
    join_on_host,
    places_of,
)
from jaxhisto.sampling.samples import CELLS_IN_CACHE

#: The most cells a device that go through in loose chunks.
MOST_LOOSE_CELLS = 1 << 18
_MOST_LOOSE_CHUNKS = 16
_CELLS_IN_CHUNK, _NUMBERS_IN_CHUNK = 1 << 14, 1 << 24
#: Every call costs the cores a wait, so a mesh of more chunks gets chunks so many times larger.
_MOST_SMALL_CHUNKS, _LARGER = 3, 4


class Pass(NamedTuple):
    """`kernel(Block, *rows of the block)` gives an `Output`, for `block` cells at a time."""

    kernel: Partial
    block: int


class _Loop(NamedTuple):
    """How one pass goes through a chunk."""

    number: int
    block: int
    #: Whether it is one of `untraced`'s. XLA would leave those a single core of a lone device.
    is_direct: bool

    def run(self, kernel: Partial, chunk: Chunk, before: Output) -> Output:
        """Add the pass's output to that of the passes `before` it."""
        loops = untraced if self.is_direct else blocks
        if self.number == 0:
            return loops.in_place(kernel, self.block, chunk)
        output = loops.gathered(kernel, self.block, self.number, chunk, before.rows)
        if before.sums is None:
            return output
        return output._replace(sums=jax.tree.map(operator.add, before.sums, output.sums))


def block_size(numbers_per_cell: int, revisits: bool = False) -> int:
    """How many cells to take at once on this back end: a power of two.

    A kernel that `revisits` its samples many times wants them in each core's own cache.
    """
    numbers = _numbers_in_block()
    if revisits and jax.default_backend() == "cpu":
        numbers = min(numbers, max(1, core_count() // jax.local_device_count()) << 15)
    return 1 << max(0, (numbers // max(numbers_per_cell, 64)).bit_length() - 1)


def _numbers_in_block() -> int:
    if jax.default_backend() != "cpu":
        return 1 << 22
    # A device for each core wants a block in its cache; a lone one, enough to share out.
    return 1 << (17 if has_cpu_devices() else 20)


def walk(
    passes: Sequence[Pass | None],
    mesh: Mesh,
    *rows: Array,
    route: Array | None = None,
    on_host: bool = False,
) -> Output:
    """Take each cell through one of the `passes`, whose outputs must be of one kind.

    Args:
        passes: The first suits most cells. A cell whose pass is None gets zeros.
        mesh: The mesh.
        rows: The kernels' other arguments, with a row for each stored cell.
        route: The number of each stored cell's pass; by default 0.
        on_host: Give the output in NumPy, unless it is traced.

    Reverse mode recomputes each block. Sums that are not traced may come in NumPy in any case.
    """
    devices, staged = layout_of(mesh).devices, is_staged()
    traced = staged or is_traced([each.kernel for each in passes if each], mesh, rows, route)
    is_direct = not traced and has_cpu_devices()
    loops = tuple(_Loop(n, each.block, is_direct) for n, each in enumerate(passes) if each)
    kernels = devices.constants([each.kernel for each in passes if each])
    block = loops[0].block
    in_chunk = min(_NUMBERS_IN_CHUNK // _numbers_in_block(), max(1, _CELLS_IN_CHUNK // block))
    stored = len(stored_cells(mesh)) // devices.count
    is_large = stored > _MOST_SMALL_CHUNKS * _CELLS_IN_CHUNK
    plan = Plan(devices, block * in_chunk * (_LARGER if is_large else 1), stored)
    # On the host any number of chunks are cut and joined with nothing to compile.
    by_host = on_host and not is_traced(kernels, mesh) and namespace(rows, route) is np
    most = MOST_LOOSE_CELLS if by_host else _MOST_LOOSE_CHUNKS * block * in_chunk
    options = () if traced else kernel_options(devices.count)
    if is_direct:
        loops = tuple(loop._replace(block=min(loop.block, CELLS_IN_CACHE)) for loop in loops)
    if staged or stored > most:
        first = loops[0]._replace(block=min(loops[0].block, stored))
        plan = plan._replace(chunk=min(block * in_chunk, stored + -stored % first.block))
        loops = first, *loops[1:]
        inputs = jax.tree.map(devices.spread, (route, rows))
        output = jit_with(options, _whole, 2)(plan, loops, kernels, mesh, *inputs)
        return jax.tree.map(to_host, output) if on_host and not is_traced(output) else output
    outputs = _loose(plan, options, loops, kernels, mesh, route, rows)
    chunks, sums = zip(*outputs, strict=True)
    joined = join_on_host(plan, chunks) if on_host and not is_traced(chunks) else join(plan, chunks)
    if is_traced(sums):
        return Output(joined, _totals_on_devices(sums))
    return Output(joined, _totals(jax.tree.map(to_host, sums)))


def _whole(
    plan: Plan,
    loops: tuple[_Loop, ...],
    kernels: list[Partial],
    mesh: Mesh,
    route: Stored | None,
    rows: tuple[Stored, ...],
) -> Output:
    def on_device(shared: PyTree, *arrays: PyTree) -> Output:
        kernels, points = shared

        @jax.checkpoint
        def process(folded: PyTree) -> Output:
            cells, route, rows = folded
            chunk, output = Chunk(gather(points, cells), route, rows), Output()
            for loop, kernel in zip(loops, kernels, strict=True):
                output = loop.run(kernel, chunk, output)
            return output

        cells, route, rows = arrays
        folded = fold(plan, cells), fold(plan, route, -1), jax.tree.map(partial(fold, plan), rows)
        rows, sums = jax.lax.map(process, folded)
        return Output(
            jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[: plan.stored], rows),
            jax.tree.map(lambda array: array.sum(axis=0)[None], sums),
        )

    arrays = stored_cells(mesh), full_route(mesh, route, jnp), rows
    output = plan.devices.on_each(on_device, (kernels, mesh.points), *arrays)
    return output._replace(sums=_totals([output.sums]))


def _loose(
    plan: Plan,
    options: Options,
    loops: tuple[_Loop, ...],
    kernels: list[Partial],
    mesh: Mesh,
    route: Array | None,
    rows: tuple[Array, ...],
) -> list[Output]:
    routes = None if route is None else cut(plan, full_route(mesh, route), -1)
    columns = [cut(plan, array) for array in rows]
    # The rows of the passes before are overwritten, which a transformation may not allow.
    one, outputs = jit_with(options, _one, 2, ("rows",) * loops[0].is_direct), []
    for index, chunk in enumerate(chunks_of(plan, mesh)):
        chunk = chunk._replace(rows=tuple(plan.devices.spread(each[index]) for each in columns))
        way, output = np.zeros(plan.devices.count) if routes is None else routes[index], Output()
        if routes is not None:
            chunk = chunk._replace(route=plan.devices.spread_constant(way))
        for loop, kernel in zip(loops, kernels, strict=True):
            if loop is loops[0] or is_traced(way) or loop.number in way:
                if loop.number and loop.is_direct:
                    chunk = chunk._replace(places=places_of(plan, to_host(way) == loop.number))
                output = one(plan.devices, loop, kernel, chunk, *output)
        outputs.append(output)
    return outputs


def _one(
    devices: Devices, loop: _Loop, kernel: Partial, chunk: Chunk, rows: PyTree, sums: PyTree
) -> Output:
    def on_device(kernel: Partial, chunk: Chunk, before: Output) -> Output:
        output = loop.run(kernel, chunk, before)
        if before.sums is not None:
            return output
        return output._replace(sums=jax.tree.map(lambda array: array[None], output.sums))

    return devices.on_each(on_device, kernel, chunk, Output(rows, sums))


def _totals(sums: Sequence[PyTree]) -> PyTree:
    """Over the chunks, and over the devices, which have a row each."""
    return jax.tree.map(lambda *chunks: reduce(operator.add, chunks).sum(axis=0), *sums)


_totals_on_devices = jax.jit(_totals)
