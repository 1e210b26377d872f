"""What tuning minimises: a weighted sum of L1 errors."""

from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxhisto.base.settings import own_settings
from jaxhisto.base.types import Array
from jaxhisto.element.element import Element, regular_assembly
from jaxhisto.element.node_sets import nodes_of_degree
from jaxhisto.field.errors import checked_smoothing, l1_error_by
from jaxhisto.field.field import field_from_stored
from jaxhisto.fit.reconstruction import weigh
from jaxhisto.function.traced import PointFunction, Traced
from jaxhisto.mesh.mesh import Mesh, layout_of
from jaxhisto.sampling.sampler import traced_on
from jaxhisto.tuning.problem import Functions, Meshes, Problem, checked_weights, listed


@jax.tree_util.register_pytree_node_class
class Objective:
    """The sum of L1 errors over functions and meshes, as a pure function of the element.

    It is a pytree: pass it to a jitted function as an argument, and its meshes will not be
    compiled in as constants.

    Args:
        functions: One function or a list, each as in `reconstruct`.
        meshes: One mesh or a list.
        weights: Numbers ≥ 0 that broadcast to (functions, meshes): a flat list weighs the
            meshes, a column the functions. The default is the paper's plain sum.
        relative: Divide each error by the linear scheme's, so that no mesh or function
            decides alone.
        degree: As in `reconstruct` and `l1_error`.

    >>> import jaxhisto as jh
    >>> objective = Objective(lambda p: p[0] ** 3, jh.cube_mesh(3))
    >>> slope = jax.grad(objective)(jh.Interior(4), smoothing=0.01)
    >>> bool(slope.gamma > 0)
    True
    """

    #: The user's own, to be traced at each use; or `Traced`, once JAX has flattened them.
    _functions: list[PointFunction]
    _meshes: list[Mesh]
    _weights: Array
    _degree: int | None = None

    @own_settings()
    def __init__(
        self,
        functions: Functions,
        meshes: Meshes,
        *,
        weights: Any = None,
        relative: bool = False,
        degree: int | None = None,
    ) -> None:
        self._functions, self._meshes = listed(functions, meshes)
        self._degree = getattr(nodes_of_degree(degree), "degree", None)
        for f in self._functions:
            for mesh in self._meshes:
                traced_on(f, mesh)
        self._weights = checked_weights(weights, (len(self._functions), len(self._meshes)))
        if relative:
            self._weights = self._problem().weights(self._weights, relative)

    @property
    def weights(self) -> Any:
        """The factor of each error, shape (functions, meshes)."""
        return self._weights

    @own_settings()
    def __call__(self, element: Element, *, smoothing: Any = None) -> jax.Array:
        """The objective's value. `smoothing` is as in `l1_error`; give it for a gradient."""
        assembly = regular_assembly(element, nodes_of_degree(self._degree))
        smoothing, problem, errors = checked_smoothing(smoothing), self._problem(), []
        for *_, sampler in problem.pairs():
            u = field_from_stored(sampler.mesh, weigh(sampler, element, assembly, "operator").rows)
            errors.append(l1_error_by(sampler, u, smoothing))
        problem.report([element])
        return _weighted_sum(layout_of(self._meshes[0]).devices.replicate(self._weights), errors)

    def _problem(self) -> Problem:
        return Problem(self._functions, self._meshes, self._degree)

    def tree_flatten(self) -> tuple[Any, int | None]:
        # Traced now, so that a jitted function which takes the objective sees f's present state.
        def traced(f: PointFunction) -> Any:
            if isinstance(f, Traced) or not callable(f):
                return f
            with own_settings():
                return traced_on(f, max(self._meshes, key=lambda mesh: mesh.points.itemsize))

        return ([*map(traced, self._functions)], self._meshes, self._weights), self._degree

    @classmethod
    def tree_unflatten(cls, degree: int | None, children: Any) -> Self:
        objective = object.__new__(cls)
        objective._functions, objective._meshes, objective._weights = children
        objective._degree = degree
        return objective


@jax.jit
def _weighted_sum(weights: jax.Array, errors: list[jax.Array]) -> jax.Array:
    stacked = jnp.stack(errors)
    return jnp.sum(weights.ravel().astype(stacked.dtype) * stacked)
