"""Find the cells in which f is too rough for the default nodes.

Of what a quadratic leaves of a cell's samples, a polynomial of higher degree takes nearly all if
f is smooth there. At a jump or a kink it leaves a good share, however small the cell.
"""

import warnings
from functools import cache
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.element.arrays import is_traced, matmul
from jaxhisto.element.dense_nodes import scattered
from jaxhisto.element.fixed_nodes import bernstein
from jaxhisto.element.function import Function
from jaxhisto.field.sampling import sample
from jaxhisto.field.smoothness import is_smooth
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.mesh.walk import Block, block_size, walk

#: Four probes lie by the vertices, so that any plane through the cell parts them; but all stay
#: inside, so that a jump along a face is in neither cell. A lattice would miss a kink midway.
_PROBES, _INWARD = 56, 1e-3
#: Of what a quadratic leaves, the share from this degree up is about 0.5 at a jump, 0.2 at a kink.
_PROBE_DEGREE, _ROUGH_SHARE = 5, 0.05
_NOISE_IN_ULPS = 32

#: Given samples can only be warned of, so there it takes more: a jump, in most of the error.
_SAMPLES_DEGREE, _JUMP_SHARE, _LEAST_JUMP = 6, 0.2, 1e-3
_MOST_CELLS_CHECKED = 1 << 13


def rough_cells(f: Function, shape: tuple[int, ...], mesh: Mesh) -> jax.Array | None:
    """Whether f, of value `shape`, is rough in each stored cell; None if surely in none."""
    if is_smooth(f, mesh.points.dtype):
        return None
    block = block_size(_PROBES * prod(shape))
    rough = walk(Partial(_rough_in_block, f), mesh, block=block)
    found = _any(rough)
    return rough if is_traced(found) or jax.device_get(found) else None


def warn_of_rough_samples(values: np.ndarray, lam: np.ndarray) -> None:
    """Warn if `values` (cells, Q, ...) at the nodes `lam` jump, which so few nodes misjudge."""
    if len(values) > _MOST_CELLS_CHECKED:
        values = np.random.default_rng(0).choice(values, _MOST_CELLS_CHECKED, replace=False)
    if not values.size or not (size := np.ptp(values) + abs(values).max() * _LEAST_JUMP):
        return
    rows = np.moveaxis(values, 1, -1).reshape(-1, len(lam)).astype(float) / size
    middle, top = (np.linalg.norm(rows @ modes, axis=1) for modes in _modes(lam, _SAMPLES_DEGREE))
    left = np.hypot(middle, top)
    if left[(top > _JUMP_SHARE * left) & (top > _LEAST_JUMP)].sum() > left.sum() / 2:
        warnings.warn(
            "these samples are not smooth inside the cells, so the default nodes may be several "
            "per cent off in the L1 error; give nodes and from_samples a degree, such as 21",
            RuntimeWarning,
            stacklevel=3,
        )


def _rough_in_block(f: Function, block: Block) -> jax.Array:
    probes, middle_modes, top_modes = _probes()
    values = sample(f, block.corners, probes)
    modes = matmul(values, np.hstack([middle_modes, top_modes]).astype(values.dtype))
    squares = (modes / _noise(values, block.corners)[:, None]) ** 2
    top = squares[:, middle_modes.shape[1] :].sum(axis=1)
    rough = top > 1 + _ROUGH_SHARE**2 * squares.sum(axis=1)
    return rough.reshape(len(block.corners), -1).any(axis=1)


def _noise(values: jax.Array, corners: jax.Array) -> jax.Array:
    """What rounding may do to each row: that of f, and that of the points times f's slope."""
    remoteness = abs(corners[:, 0]).sum(axis=1) / abs(corners[:, 1] - corners[:, 0]).sum(axis=1)
    remoteness = jnp.repeat(remoteness, len(values) // len(corners))
    low, high = values.min(axis=1), values.max(axis=1)
    size = abs(low) + abs(high) + (high - low) * remoteness
    return _NOISE_IN_ULPS * jnp.finfo(values.dtype).eps * size


@cache
def _probes() -> tuple[np.ndarray, ...]:
    probes = np.vstack([np.eye(4), scattered(4, _PROBES - 4)]) * (1 - _INWARD) + _INWARD / 4
    return probes, *_modes(probes, _PROBE_DEGREE)


def _modes(lam: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for samples at `lam`: from cubic to below `degree`, and all the rest."""
    beyond_quadratic = _split_by_span(bernstein(lam, 2))[1]
    middle, top = _split_by_span(beyond_quadratic.T @ bernstein(lam, degree - 1))
    return beyond_quadratic @ middle, beyond_quadratic @ top


def _split_by_span(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases for the span of `columns`, and for its complement."""
    basis, values, _ = np.linalg.svd(columns)
    rank = np.count_nonzero(values > 1e-9)
    return basis[:, :rank], basis[:, rank:]


_any = jax.jit(jnp.any)
