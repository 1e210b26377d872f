"""A seeded draw of cells, with which a sum over a few stands for that over all."""

from typing import NamedTuple

import numpy as np


class Draw(NamedTuple):
    """A sum keeps its mean if it takes the `certain` terms once, and the others `factors` times."""

    certain: np.ndarray
    #: Most are zero, as are those of the certain terms.
    factors: np.ndarray


def draw(shares: np.ndarray, count: int, seed: int = 0) -> Draw:
    """`count` terms, in proportion to their `shares`: one in each stratum of the running sum."""
    certain = shares * count >= shares.sum()
    shares, factors = np.where(certain, 0, shares).ravel(), np.zeros(shares.size)
    draws, running = count - np.count_nonzero(certain), np.cumsum(shares)
    if draws and running[-1]:
        places = (
            (np.arange(draws) + np.random.default_rng(seed).random(draws)) / draws * running[-1]
        )
        drawn = np.searchsorted(running, places)
        np.add.at(factors, drawn, running[-1] / (draws * shares[drawn]))
    return Draw(certain, factors.reshape(certain.shape))
