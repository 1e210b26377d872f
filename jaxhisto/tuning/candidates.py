"""Many elements as one stack of operators on common nodes."""

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.element.element import Element, assembly_of, require_element
from jaxhisto.element.functionals import DENSE, Degree
from jaxhisto.element.parameters import batch_shape, require_admissible
from jaxhisto.tuning.problem import as_list

#: Candidates whose coefficients come from one matrix product.
GROUP = 16


class Stack(NamedTuple):
    """Elements for which f is sampled once: samples @ shared @ operator.T are coefficients."""

    #: Barycentric, (Q, 4).
    nodes: np.ndarray
    #: (Q, rank), or None for the identity.
    shared: np.ndarray | None
    #: (groups, elements in a group, 10, rank); NaN for a singular element.
    operators: Any


def in_parts(elements: Any, most: int) -> Iterator[list[Element]]:
    """The elements, checked, in lists of at most `most`; if traced, in one list as given."""
    listed = as_list("elements", elements, lambda element: isinstance(element, Element))
    for element in listed:
        require_admissible(require_element(element))
        _require_whole_batch(element)
    if is_traced(listed):
        yield listed
        return
    singles = [single for element in jax.device_get(listed) for single in _unbatched(element)]
    for start in range(0, len(singles), most):
        yield singles[start : start + most]


def stack_of(elements: list[Element], degree: Degree) -> tuple[Stack, int]:
    """One part of `in_parts` on the fixed or the dense nodes, and how many elements it holds."""
    if is_traced(elements):
        parts = [_traced_operators(element, degree) for element in elements]
    else:
        assemblies = [assembly_of(element, degree) for element in jax.device_put(elements)]
        parts = [(assembly.known_nodes, assembly.operator) for assembly in assemblies]
        parts = parts if is_traced(parts) else jax.device_get(parts)
        parts = [(nodes, operator[None]) for nodes, operator in parts]
    nodes, operators = _on_common_nodes(parts)
    count, shared = len(operators), None
    # On the dense nodes, finding the common columns takes longer than they save.
    if count > GROUP and degree != DENSE and not is_traced(operators):
        shared = _common_columns(operators)
        operators = shared.T @ operators
    return Stack(nodes, shared, _grouped(operators)), count


def _require_whole_batch(element: Element) -> None:
    batch = batch_shape(element)
    if 0 in batch:
        raise ValueError(f"the batch of elements is empty, of shape {batch}; give at least one")
    if any(np.shape(leaf)[: len(batch)] != batch for leaf in jax.tree.leaves(element)):
        raise ValueError(
            f"every array in a batch of elements needs the leading axes {batch}; "
            "give a list of elements instead"
        )


def _unbatched(element: Element) -> Iterator[Element]:
    leaves, structure = jax.tree.flatten(element)
    for index in np.ndindex(batch_shape(element)):
        yield jax.tree.unflatten(structure, [leaf[index] if index else leaf for leaf in leaves])


def _traced_operators(element: Element, degree: Degree) -> tuple[Any, jax.Array]:
    batch = batch_shape(element)
    flat = jax.tree.map(lambda x: jnp.reshape(x, (-1, *np.shape(x)[len(batch) :])), element)
    assembly = jax.vmap(partial(assembly_of, degree=degree), axis_size=prod(batch))(flat)
    return assembly.known_nodes, assembly.operator


def _on_common_nodes(parts: list[tuple[Any, Any]]) -> tuple[np.ndarray, Any]:
    """Pairs of known nodes and operators (elements, nodes, 10), as one such pair."""
    node_sets = {nodes: nodes.array() for nodes, _ in parts}
    union, places = np.unique(np.concatenate([*node_sets.values()]), axis=0, return_inverse=True)
    ends = np.cumsum([len(nodes) for nodes in node_sets.values()])
    places_of = dict(zip(node_sets, np.split(places.ravel(), ends[:-1]), strict=True))

    def placed(nodes: Any, operators: Any) -> Any:
        wide = np.zeros((len(operators), len(union), operators.shape[2]), operators.dtype)
        if is_traced(operators):
            return jnp.asarray(wide).at[:, places_of[nodes]].add(operators)
        np.add.at(wide.swapaxes(0, 1), places_of[nodes], operators.swapaxes(0, 1))
        return wide

    xp = jnp if is_traced(parts) else np
    return union, xp.concatenate([placed(*part) for part in parts])


def _grouped(operators: Any) -> Any:
    groups = -(-len(operators) // GROUP)
    size = -(-len(operators) // groups)
    pad = jnp.pad if is_traced(operators) else np.pad
    operators = pad(operators, [(0, groups * size - len(operators)), (0, 0), (0, 0)])
    return operators.reshape(groups, size, *operators.shape[1:]).swapaxes(2, 3)


def _common_columns(operators: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the operators' columns. Symmetry keeps a family's rank low."""
    regular = np.nan_to_num(operators.astype(float))
    regular /= abs(regular).max(axis=(1, 2), keepdims=True, initial=1e-300)
    columns = np.hstack([*regular])
    basis, values, _ = np.linalg.svd(np.linalg.qr(columns.T, mode="r").T)
    rank = np.count_nonzero(values > 1e-14 * values[0])
    return basis[:, : (rank // 16 + 1) * 16]  # a few shapes, so few compilations
