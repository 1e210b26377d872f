"""The integral of each of Λ along each piece of each ray, and the linear map that they make."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxhisto.base.memory import aligned
from jaxhisto.base.sharding import Devices
from jaxhisto.base.types import Stored
from jaxhisto.mesh.search.line_pieces import Run

#: The pieces in a block, unless the mesh has more cells: a block's adjoint visits them all.
_BLOCK = 1 << 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Weights:
    """A row for each piece, in the order of the rays. Padding has a ray beyond the last."""

    rays: Stored
    cells: Stored
    integrals: Stored
    n_rays: int = field(metadata={"static": True})
    n_blocks: int = field(metadata={"static": True})
    devices: Devices = field(metadata={"static": True})

    @classmethod
    def joined(cls, runs: list[Run], n_rays: int, n_cells: int, devices: Devices) -> Self:
        """The `runs` follow the rays' order. They are used up, so that no piece is held twice."""
        count = sum(int(np.count_nonzero(run[0] >= 0)) for run in runs)
        like = runs[0][2][:0].copy()
        n_blocks = -(-count // (devices.count * max(_BLOCK, n_cells)))
        # With few sizes, rays that differ a little share their compiled kernels.
        unit = devices.count * n_blocks * max(1024, 1 << (count // n_blocks // 16).bit_length())
        size = -(-count // unit) * unit
        rays, cells = np.full(size, n_rays, np.int32), np.zeros(size, np.int32)
        integrals = aligned((size, like.shape[1]), like.dtype)
        while runs:
            order = _by_ray((run := runs.pop())[0])
            for own, whole in zip(run, (rays, cells, integrals), strict=True):
                own.take(order, axis=0, out=whole[count - len(order) : count], mode="clip")
            count -= len(order)
        stored = [devices.hand_over(array) for array in (rays, cells, integrals)]
        return cls(stored[0], stored[1], stored[2], n_rays, n_blocks, devices)

    def host_runs(self) -> list[Run]:
        """Each device's pieces in NumPy, sorted and without the padding."""
        shares = map(self.devices.host_runs, (self.rays, self.cells, self.integrals))
        runs = []
        for rays, cells, integrals in zip(*shares, strict=True):
            if count := int(np.searchsorted(rays, np.int32(self.n_rays))):
                runs.append((rays[:count], cells[:count], integrals[:count]))
        return runs


def shortened(runs: list[Run], most: int = 0) -> list[Run]:
    """The same pieces, with no copy, in runs of no more than a million or the `most`."""
    most = max(most, 16 * _BLOCK)
    return [
        (rays[at : at + most], cells[at : at + most], integrals[at : at + most])
        for rays, cells, integrals in runs
        for at in range(0, len(rays), most)
    ]


def ray_starts(rays: np.ndarray) -> np.ndarray:
    """Where each ray from the first to the last begins among these sorted ones, and their end."""
    return np.searchsorted(rays, np.arange(rays[0], rays[-1] + 2, dtype=np.int32)).astype(np.int32)


def assembled(
    runs: list[Run], shape: tuple[int, int], numbers: np.ndarray, basis: np.ndarray
) -> sparse.csr_array:
    """Sorted `runs` on unknowns of which a cell has its `numbers`, for the columns of `basis`."""
    # Room for the most that there can be. What is never written to takes no memory.
    data = np.empty(sum(len(run[0]) for run in runs) * basis.shape[1], basis.dtype)
    columns, counts = np.empty(len(data), np.int32), np.zeros(shape[0] + 1, np.int64)
    filled = 0
    for rays, cells, integrals in shortened(runs):
        starts = basis.shape[1] * ray_starts(rays)
        entries = (integrals @ basis).ravel(), numbers[cells].ravel(), starts
        part = sparse.csr_array(entries, shape=(len(starts) - 1, shape[1]))
        part.sum_duplicates()
        own = slice(filled, filled := filled + part.nnz)
        data[own], columns[own] = part.data, part.indices
        counts[rays[0] + 1 : rays[-1] + 2] += np.diff(part.indptr)
    for array in (data, columns):
        array.resize(filled, refcheck=False)
    starts = counts.cumsum().astype(np.int32 if filled < 2**31 else np.int64)
    whole = sparse.csr_array((data, columns, starts), shape=shape)
    whole.sum_duplicates()  # a ray may lie in two runs
    return whole


def _by_ray(rays: np.ndarray) -> np.ndarray:
    """The rows that are pieces, in the order of their `rays`."""
    is_piece = rays >= 0
    keys = (rays - (rays[is_piece].min() - 1)) * is_piece
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")  # by radix
    return order[len(rays) - np.count_nonzero(is_piece) :]


@jax.jit
def integrate(weights: Weights, rows: Stored) -> jax.Array:
    """From stored coefficients (cells, 10, ...) to line integrals (rays, ...)."""

    def on_device(rows: jax.Array, *pieces: jax.Array) -> jax.Array:
        def add(sums: jax.Array, block: Any) -> tuple[jax.Array, None]:
            rays, cells, integrals = block
            integrals = jnp.expand_dims(integrals, range(2, rows.ndim))
            terms = (integrals * rows.at[cells].get(mode="promise_in_bounds")).sum(axis=1)
            return sums.at[rays].add(terms, mode="drop", indices_are_sorted=True), None

        blocks = [each.reshape(weights.n_blocks, -1, *each.shape[1:]) for each in pieces]
        sums = jnp.zeros((weights.n_rays, *rows.shape[2:]), jnp.result_type(rows, pieces[2]))
        return jax.lax.scan(add, sums, blocks)[0][None]

    devices, pieces = weights.devices, (weights.rays, weights.cells, weights.integrals)
    return devices.replicate(devices.on_each(on_device, devices.replicate(rows), *pieces).sum(0))


@partial(jax.jit, static_argnums=2)
def spread_back(weights: Weights, values: jax.Array, n_cells: int) -> jax.Array:
    """The transpose of `integrate`: (rays, ...) to (cells, 10, ...)."""
    values = values.astype(jnp.result_type(values, weights.integrals))
    rows = jnp.zeros((n_cells, weights.integrals.shape[1], *values.shape[1:]), values.dtype)
    return jax.vjp(partial(integrate, weights), rows)[1](values)[0]
