"""Samples that a user took. No more can be had, so a jump among them can only be warned of."""

import numpy as np

from jaxhisto.base.accuracy import warn_of_accuracy
from jaxhisto.sampling.readings import beyond_degree

#: It takes a jump, in most of the error: this share of the residual lies beyond this degree.
_DEGREE, _JUMP_SHARE, _LEAST_JUMP = 5, 0.2, 1e-3
_MOST_CELLS_CHECKED = 1 << 13


def warn_of_rough_samples(values: np.ndarray, lam: np.ndarray) -> None:
    """Warn if `values` (cells, Q, ...) at the nodes `lam` jump, which so few nodes misjudge."""
    if len(values) > _MOST_CELLS_CHECKED:
        values = np.random.default_rng(0).choice(values, _MOST_CELLS_CHECKED, replace=False)
    if not values.size or not (size := np.ptp(values) + abs(values).max() * _LEAST_JUMP):
        return
    rows = np.moveaxis(values, 1, -1).reshape(-1, len(lam)).astype(float) / size
    left, top = (np.linalg.norm(rows @ beyond_degree(lam, d), axis=1) for d in (2, _DEGREE))
    if left[(top > _JUMP_SHARE * left) & (top > _LEAST_JUMP)].sum() > left.sum() / 2:
        warn_of_accuracy(
            "these samples are not smooth inside the cells, so the default nodes may be several "
            "per cent off in the L1 error; give nodes and from_samples a degree, such as 21"
        )
