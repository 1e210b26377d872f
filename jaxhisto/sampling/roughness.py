"""Find the cells in which f is too rough for the default nodes.

Of what a quadratic leaves of a cell's samples, a polynomial of higher degree takes nearly all if
f is smooth there. At a jump or a kink it leaves a good share, however small the cell.
"""

import warnings
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import is_traced, matmul
from jaxhisto.base.sharding import to_host
from jaxhisto.element.dense_nodes import scattered
from jaxhisto.element.fixed_nodes import bernstein
from jaxhisto.function.function import Function
from jaxhisto.function.smoothness import is_smooth
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.blocks import Block
from jaxhisto.sampling.samples import remoteness, sample
from jaxhisto.sampling.walk import block_size, walk

#: Four probes lie by the vertices, so that any plane through the cell parts them; but all stay
#: inside, so that a jump along a face is in neither cell. A lattice would miss a kink midway.
_PROBES, _INWARD = 56, 1e-3
#: Of what a quadratic leaves, the share from this degree up is about 0.5 at a jump, 0.2 at a kink.
_PROBE_DEGREE, _ROUGH_SHARE = 5, 0.05
_NOISE_IN_ULPS = 8

#: Given samples can only be warned of, so there it takes more: a jump, in most of the error.
_SAMPLES_DEGREE, _JUMP_SHARE, _LEAST_JUMP = 6, 0.2, 1e-3
_MOST_CELLS_CHECKED = 1 << 13


def rough_cells(f: Function, shape: tuple[int, ...], mesh: Mesh) -> jax.Array | None:
    """Whether f, of value `shape`, is rough in each stored cell; None if surely in none."""
    if is_smooth(f, mesh.points.dtype):
        return None
    block = block_size(_PROBES * prod(shape))
    rough = walk(Partial(_rough_in_block, f), mesh, block=block)
    return rough if is_traced(rough) or to_host(rough).any() else None


def warn_of_rough_samples(values: np.ndarray, lam: np.ndarray) -> None:
    """Warn if `values` (cells, Q, ...) at the nodes `lam` jump, which so few nodes misjudge."""
    if len(values) > _MOST_CELLS_CHECKED:
        values = np.random.default_rng(0).choice(values, _MOST_CELLS_CHECKED, replace=False)
    if not values.size or not (size := np.ptp(values) + abs(values).max() * _LEAST_JUMP):
        return
    rows = np.moveaxis(values, 1, -1).reshape(-1, len(lam)).astype(float) / size
    modes, bands = _modes(lam, _SAMPLES_DEGREE)
    *_, middle, top = np.sqrt((rows @ modes) ** 2 @ bands).T
    left = np.hypot(middle, top)
    if left[(top > _JUMP_SHARE * left) & (top > _LEAST_JUMP)].sum() > left.sum() / 2:
        warnings.warn(
            "these samples are not smooth inside the cells, so the default nodes may be several "
            "per cent off in the L1 error; give nodes and from_samples a degree, such as 21",
            RuntimeWarning,
            stacklevel=3,
        )


def _rough_in_block(f: Function, block: Block) -> jax.Array:
    corners = block.corners
    probes = np.vstack([np.eye(4), scattered(4, _PROBES - 4)]) * (1 - _INWARD) + _INWARD / 4
    modes, bands = (array.astype(corners.dtype) for array in _modes(probes, _PROBE_DEGREE))
    values = sample(f, corners, probes)
    scales = 1 / matmul(abs(values), np.ones(_PROBES, values.dtype))  # or squares may overflow
    constant, low, middle, top = matmul((matmul(values, modes) * scales[:, None]) ** 2, bands).T
    # Rounding acts on f; and on the points, the more the farther they are, through f's slope.
    far = jnp.repeat(1 + remoteness(corners), len(values) // len(corners))
    noise = float(_NOISE_IN_ULPS * jnp.finfo(values.dtype).eps) ** 2
    rough = top > _ROUGH_SHARE**2 * (middle + top) + noise * (constant + low * far**2)
    return rough.reshape(len(corners), -1).any(axis=1)


def _modes(lam: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis for samples at `lam`, (Q, Q), and each column's band, one-hot (Q, 4).

    The bands hold the constants, the quadratics, the polynomials below `degree`, and the rest.
    """
    bands, rest = [], np.eye(len(lam))
    for highest in (0, 2, degree - 1):
        basis, values, _ = np.linalg.svd(rest.T @ bernstein(lam, highest))
        band, rest = np.split(rest @ basis, [np.count_nonzero(values > 1e-9)], axis=1)
        bands.append(band)
    bands.append(rest)
    return np.hstack(bands), np.repeat(np.eye(4), [band.shape[1] for band in bands], axis=0)
