"""Several functions in one kernel, which spares compiling the rest of it for each."""

from collections import defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhisto.function.function import Function
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.samples import prepared, sample

_MOST_IN_KERNEL = 16


class OneOf(NamedTuple):
    """The function `which` of `functions`, whose values all have one shape."""

    functions: list[Function]
    which: Any = np.int32(0)

    def sample(self, corners: jax.Array, *node_sets: Any) -> list[jax.Array]:
        """Its samples at each set of nodes."""
        branches = [
            lambda f=f: [sample(f, corners, lam) for lam in node_sets] for f in self.functions
        ]
        return jax.lax.switch(self.which, branches)


def among_their_like(functions: list[Any], mesh: Mesh) -> list[tuple[OneOf, tuple[int, ...]]]:
    """Each of `functions` among others that can share its kernel, and the shape of its value."""
    checked = [prepared(f, mesh) for f in functions]
    by_shape = defaultdict(list)
    for index, (f, shape) in enumerate(checked):
        if not jax.tree.leaves(f):  # arrays would be moved for every call of the kernel
            by_shape[shape].append(index)
    choices = [(OneOf([f]), shape) for f, shape in checked]
    for shape, indices in by_shape.items():
        for start in range(0, len(indices), _MOST_IN_KERNEL):
            together = indices[start : start + _MOST_IN_KERNEL]
            for which, index in enumerate(together):
                choices[index] = OneOf([checked[i][0] for i in together], np.int32(which)), shape
    return choices
