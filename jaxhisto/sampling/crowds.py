"""Very many cells that are all a little rough, as an image's voxels make them.

Reading each would cost more than the work itself, and none of them decides anything alone. So a
draw of them is read, and stands for all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxhisto.base.types import Array
from jaxhisto.sampling.doubts import doubts_of
from jaxhisto.sampling.drawing import draw
from jaxhisto.sampling.readings import Probe, Reading

#: Fewer cells are not worth a rung of their own.
LEAST_CROWD = 1 << 14
_DRAWS = 768
#: A cell is no part of a crowd if it is so many times rougher than those around it.
_STANDS_OUT = 5
#: Shares of the crowd's residual, within which the middle rung's errors are right to 1 %.
_MOST_MISFIT, _MOST_SQUARED_BIAS, _MOST_DOUBT = 0.45, 0.06, 0.025


class Crowd(NamedTuple):
    """Cells for which the middle rung is enough."""

    members: np.ndarray
    #: What is far from any polynomial in them, as a share of the mesh's residual.
    misfit: float


def mild_crowd(
    probed: Probe, suspect: Array, cells: np.ndarray, read: Callable[[np.ndarray], Reading]
) -> Crowd | None:
    """The crowd among the `suspect` cells, whose points are `cells`; or None if it is too rough.

    `read` gives the close reading of the cells with some indices.
    """
    if np.count_nonzero(suspect) < LEAST_CROWD:
        return None
    roughness, residual = probed.roughness[: len(cells)], probed.residual[: len(cells)]
    total = np.maximum(residual.sum(axis=0), np.finfo(residual.dtype).tiny)
    shares = (residual / total).max(axis=1).astype(float)
    is_alike = np.isfinite(roughness) & (roughness <= _STANDS_OUT * _around(roughness, cells))
    members = suspect[: len(cells)] & is_alike.all(axis=1) & (shares < 1 / _DRAWS)
    if np.count_nonzero(members) < LEAST_CROWD or not (shares @ members) > 0:
        return None
    # Half of the draws ignore the probes, which may see only the flank of something.
    chances = members * (shares / (shares @ members) + 1 / np.count_nonzero(members))
    factors = np.add(*draw(chances, _DRAWS))
    reading, counted = read(np.flatnonzero(factors)), factors[factors > 0]
    whole = np.maximum(counted @ reading.residual, np.finfo(total.dtype).tiny)
    misfit = counted @ (reading.misfit + reading.unseen) / whole
    biases = reading.bias / np.where(reading.residual > 0, reading.residual, np.inf)
    is_mild = (
        (misfit <= _MOST_MISFIT)
        & (counted @ (biases * reading.bias) <= _MOST_SQUARED_BIAS * whole)
        & (doubts_of(reading, counted[:, None], whole, 1)[1] <= _MOST_DOUBT)
    )
    if not is_mild.all() or reading.is_inner_spike.any() or reading.is_partial.any():
        return None
    return Crowd(
        np.pad(members, (0, len(suspect) - len(cells))),
        float(misfit.max() * min(1, shares @ members)),
    )


def _around(values: Array, cells: np.ndarray) -> np.ndarray:
    """For each cell, the mean of `values` (cells, components) over those at its vertices."""
    counts = np.maximum(np.bincount(cells.ravel()), 1)
    columns = np.repeat(np.where(np.isfinite(values), values, 0).T, cells.shape[1], axis=1)
    at_points = (np.bincount(cells.ravel(), column) / counts for column in columns)
    return (
        np.stack([sum(means[vertex] for vertex in cells.T) for means in at_points], 1)
        / cells.shape[1]
    )
