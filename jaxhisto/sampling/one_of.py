"""Several functions in one kernel, which spares compiling the rest of it for each."""

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.base.types import Array, Frame, Nodes, Samples, Shape
from jaxhisto.function.traced import Traced
from jaxhisto.sampling.samples import at_points, sample, weighed

_MOST_IN_KERNEL = 16


class OneOf(NamedTuple):
    """The function `which` of `functions`, whose values all have one shape."""

    functions: tuple[Traced, ...]
    which: Array = np.zeros((), np.int32)

    @property
    def shape(self) -> Shape:
        """That of their values."""
        return self.functions[0].shape

    def sample(self, frame: Frame, node_sets: tuple[Nodes, ...], weights: Array | None) -> Any:
        """Its samples at each set of nodes; but with `weights`, `weighed` ones at the first."""
        first, *others = node_sets

        def branch(f: Traced) -> list[Samples]:
            own = sample(f, frame, first) if weights is None else weighed(f, frame, first, weights)
            return [own, *(sample(f, frame, lam) for lam in others)]

        return jax.lax.switch(self.which, [partial(branch, f) for f in self.functions])

    def at_points(self, points: jax.Array) -> Samples:
        """As `samples.at_points`."""
        return jax.lax.switch(self.which, [partial(at_points, f) for f in self.functions], points)


def among_their_like(functions: list[Traced]) -> list[OneOf]:
    """Each of `functions`, among others that can share its kernel."""
    by_shape = defaultdict(list)
    for index, f in enumerate(functions):
        if not is_traced(f):
            by_shape[f.shape].append(index)
    choices = [OneOf((f,)) for f in functions]
    for indices in by_shape.values():
        for start in range(0, len(indices), _MOST_IN_KERNEL):
            together = indices[start : start + _MOST_IN_KERNEL]
            group = tuple(functions[index] for index in together)
            for which, index in enumerate(together):
                choices[index] = OneOf(group, np.array(which, np.int32))
    return choices
