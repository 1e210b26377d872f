"""An element's matrices: by NumPy if its parameters can be read, or else by a compiled program.

An element may hold users' code, which may read state of its own. So that code is traced at each
use, into a `Recipe`, and a compiled program takes the recipe as an argument.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.base.cpu import one_blas_thread
from jaxhisto.base.types import Array
from jaxhisto.element.assembly import Assembly, Definition, assemble
from jaxhisto.element.functionals import (
    DensityFunctionals,
    Functionals,
    UnsuitedCell,
    complete_functionals,
)
from jaxhisto.element.node_sets import NodeSet, ScatteredNodes
from jaxhisto.element.parameters import Parametric, nan_unless_admissible, on_host, widened
from jaxhisto.element.simplex import Simplex
from jaxhisto.function.parameterised import frozen, is_function
from jaxhisto.function.traced import trace

#: A pytree that maps the leaves of an element to its definition.
Recipe = Callable[[list[Any]], Definition]
#: So many elements of one kind repay a compilation.
_WORTH_COMPILING = 32


@jax.tree_util.register_static
@dataclass(frozen=True)
class _StockRecipe:
    """For an element that the library alone defines."""

    structure: Any
    cell: Simplex

    def __call__(self, leaves: list[Any]) -> Definition:
        return _define(self.structure.unflatten(leaves), self.cell)


def functionals_on(element: Any, cell: Simplex) -> tuple[Functionals, ...]:
    """The element's groups, if it is defined on `cell`. It is told the dimension if it asks."""
    asks = "dimension" in inspect.signature(element.functionals).parameters
    groups = element.functionals(dimension=cell.dimension) if asks else element.functionals()
    return complete_functionals(groups, cell)


def recipe_of(element: Parametric, cell: Simplex) -> Recipe:
    """The recipe for elements that differ from this one in their floats alone."""
    leaves, structure = jax.tree.flatten(element)
    if not any(map(_is_users, jax.tree.leaves(element, is_leaf=_is_users))):
        return _StockRecipe(structure, cell)

    def define(traced: list[jax.Array]) -> Definition:
        pairs = zip(leaves, traced, strict=True)
        given = [a if isinstance(a, int) else b for a, b in pairs]
        return _define(jax.tree.unflatten(structure, given), cell)

    return trace(define, jax.eval_shape(widened, leaves))


@partial(jax.jit, static_argnames="node_set")
def compiled_assembly(recipe: Recipe, leaves: list[Any], node_set: NodeSet) -> Assembly:
    """The matrices of the element with these `leaves`, which may be traced."""
    return assemble(recipe(widened(leaves)), node_set)


def assembly_of(element: Parametric, node_set: NodeSet, cell: Simplex) -> Assembly:
    """The element's matrices, unchecked: NaN for a bad parameter, or in `dual` if singular."""
    recipe, leaves = recipe_of(element, cell), jax.tree.leaves(element)
    if is_traced(recipe, leaves):
        return compiled_assembly(recipe, leaves, node_set)
    if isinstance(recipe, _StockRecipe):
        return _stock_assembly(on_host(element), node_set, cell, jnp.result_type(float))
    return _assembled_on_host(recipe, leaves, node_set)


def operators_of(
    elements: Sequence[Parametric], node_set: NodeSet, cell: Simplex
) -> list[tuple[Any, Array]]:
    """The `known_nodes` and the `operator` of each of some concrete elements."""
    kinds = defaultdict(list)
    for index, element in enumerate(elements):
        leaves, structure = jax.tree.flatten(element)
        kind = structure, *(leaf if isinstance(leaf, int) else np.shape(leaf) for leaf in leaves)
        kinds[kind].append((index, leaves))
    found: dict[int, tuple[Any, Array]] = {}
    for members in kinds.values():
        recipe = recipe_of(elements[members[0][0]], cell)
        if len(members) < _WORTH_COMPILING or not members[0][1] or is_traced(recipe):
            assemblies = {
                index: assembly_of(elements[index], node_set, cell) for index, _ in members
            }
            found |= {index: (a.known_nodes, a.operator) for index, a in assemblies.items()}
            continue
        for start in range(0, len(members), _WORTH_COMPILING):
            indices, rows = zip(*members[start : start + _WORTH_COMPILING], strict=True)
            full = rows + rows[:1] * (_WORTH_COMPILING - len(rows))
            columns = [np.stack(column) for column in zip(*full, strict=True)]
            with jax.core.eval_context():
                nodes, operators = jax.device_get(
                    _each_operator(*jax.device_put((recipe, columns)), node_set)
                )
            found |= {index: (nodes, operators[row]) for row, index in enumerate(indices)}
    return [found[index] for index in range(len(elements))]


@partial(jax.jit, static_argnames="node_set")
def _each_operator(recipe: Recipe, columns: list[jax.Array], node_set: NodeSet) -> Any:
    def operator(leaves: list[jax.Array]) -> tuple[Any, Array]:
        assembly = compiled_assembly(recipe, leaves, node_set)
        return assembly.known_nodes, assembly.operator

    return jax.lax.map(operator, columns)


def least_breadth(element: Parametric, nodes: ScatteredNodes, cell: Simplex) -> float | None:
    """`nodes.breadth` of the element's most concentrated density; None if it is traced."""
    recipe, leaves = recipe_of(element, cell), jax.tree.leaves(element)
    if is_traced(recipe, leaves):
        return None
    if isinstance(recipe, _StockRecipe):
        return _stock_breadth(on_host(element), nodes, cell)
    return _breadth_on_host(recipe, leaves, nodes)


@lru_cache(maxsize=32)
def _stock_breadth(element: Parametric, nodes: ScatteredNodes, cell: Simplex) -> float:
    return _breadth_on_host(recipe_of(element, cell), jax.tree.leaves(element), nodes)


@one_blas_thread()
def _breadth_on_host(recipe: Recipe, leaves: list[Any], nodes: ScatteredNodes) -> float:
    with jax.core.eval_context(), np.errstate(all="ignore"):
        groups = _host_definition(recipe, leaves).groups
        densities = [group.density for group in groups if isinstance(group, DensityFunctionals)]
        return min(map(nodes.breadth, densities), default=1)


def _host_definition(recipe: Recipe, leaves: list[Any]) -> Definition:
    """The definition of a concrete element, in NumPy."""
    if isinstance(recipe, _StockRecipe):
        return on_host(recipe(on_host(leaves)))
    return on_host(_follow(*jax.device_put((recipe, on_host(leaves)))))


@lru_cache(maxsize=32)
def _stock_assembly(element: Parametric, node_set: NodeSet, cell: Simplex, _: np.dtype) -> Assembly:
    return _assembled_on_host(recipe_of(element, cell), jax.tree.leaves(element), node_set)


@one_blas_thread()
def _assembled_on_host(recipe: Recipe, leaves: list[Any], node_set: NodeSet) -> Assembly:
    with jax.core.eval_context(), np.errstate(all="ignore"):
        try:
            assembly = assemble(_host_definition(recipe, leaves), node_set)
        except np.linalg.LinAlgError:  # for extreme parameters, where JAX gives NaN
            assembly = jax.device_get(compiled_assembly(recipe, leaves, node_set))
        return jax.tree.map(lambda array: array.astype(jnp.result_type(float)), assembly)


@jax.jit
def _follow(recipe: Recipe, leaves: list[Any]) -> Definition:
    return recipe(leaves)


def _define(element: Any, cell: Simplex) -> Definition:
    try:
        groups = functionals_on(element, cell)
    except UnsuitedCell as error:
        raise UnsuitedCell(
            f"{type(element).__name__} does not suit {cell.plural}: {error}"
        ) from None
    densities = [id(getattr(group, "density", group)) for group in groups]
    first_users = tuple(map(densities.index, densities))
    return Definition(frozen(groups), nan_unless_admissible(element), first_users, cell)


def _is_users(node: Any) -> bool:
    ours = type(node).__module__.startswith("jaxhisto.")
    return is_function(node) or (isinstance(node, Parametric) and not ours)
