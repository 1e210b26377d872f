"""How far the integrals that some close readings stand for may be off."""

import numpy as np

from jaxhisto.base.arrays import namespace
from jaxhisto.base.types import Array
from jaxhisto.sampling.readings import REPLICATES, Reading

#: Noise of a share s of a cell's residual raises its L1 error by about this times s².
_NOISE_TO_ERROR = 4


def doubts_of(
    reading: Reading, counted: Array, residual: Array, gain: float
) -> tuple[Array, Array]:
    """Two standard errors over the mesh's `residual`: of each cell, and of their sum.

    Each cell is `counted` so many times. `gain` is the sampling error over that of the reading.
    In a regular mesh the cells' errors may all have one sign, which the replicates show.
    """
    xp, share = namespace(reading), counted / residual
    sizes = (reading.residual * share).astype(np.float32)
    deviations = reading.deviations.astype(np.float32) * sizes[..., None] * gain

    def variance(deviations: Array) -> Array:
        squares = (deviations**2).reshape(*deviations.shape[:-1], 2, REPLICATES).sum(axis=-1)
        return squares.max(axis=-1) / (REPLICATES * (REPLICATES - 1))

    each, unseen = variance(deviations), reading.unseen * gain**3 * share
    # Noise in a field adds to its error whatever its sign.
    sizes = xp.maximum(sizes, np.finfo(np.float32).tiny)
    one_sided = unseen + xp.minimum(_NOISE_TO_ERROR * each / sizes, xp.sqrt(each))
    of_sum = xp.maximum(variance(deviations.sum(axis=0)), each.sum(axis=0))
    # Where one cell decides, its few replicates may agree by luck.
    of_sum = xp.maximum(of_sum, 6 * each.max(axis=0))
    return 2 * xp.sqrt(each) + one_sided, 2 * xp.sqrt(of_sum) + one_sided.sum(axis=0)
