from itertools import product

import jax
import numpy as np

from jaxhisto.element.simplex import quadratic_basis
from jaxhisto.field.limiter import extrema

extrema = jax.jit(extrema)


def test_extrema_are_those_of_a_fine_lattice():
    lattice = np.array([(*ijk, 24 - sum(ijk)) for ijk in product(range(25), repeat=3)]) / 24
    coefficients = (
        np.random.default_rng(0).normal(size=(10, 500)) * np.repeat([1, 6], [4, 6])[:, None]
    )
    samples = np.asarray(quadratic_basis(lattice[lattice[:, 3] >= 0])) @ coefficients
    least, most = extrema(coefficients)
    for excess in (samples.min(axis=0) - least, most - samples.max(axis=0)):
        assert -1e-14 < excess.min() <= excess.max() < 0.02


def test_extrema_are_exact_however_flat_the_bowl():
    """A sum of weighted squares that vanish at one inner point has the least value 0."""
    random = np.random.default_rng(0)
    forms, bottoms = random.normal(size=(500, 3, 4)), random.dirichlet(np.ones(4), 500)
    forms -= forms @ bottoms[..., None]
    forms *= random.choice([0, 1e-8, 1e-6, 1e-4, 1e-2, 1], (500, 3, 1))
    i, j = np.triu_indices(4, 1)
    coefficients = np.concatenate([forms**2, -((forms[..., i] - forms[..., j]) ** 2)], axis=-1)
    least, _ = extrema(coefficients.sum(axis=1).T)
    assert abs(least).max() < 1e-14
