"""Many elements as one stack of operators on common nodes."""

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.element.arrays import is_traced, matmul
from jaxhisto.element.element import Element, assembly_of, require_element
from jaxhisto.element.parameters import batch_shape, require_admissible
from jaxhisto.tuning.problem import as_list

#: Candidates whose coefficients come from one matrix product.
GROUP = 16


class Stack(NamedTuple):
    """Elements for which f is sampled once: samples @ shared @ operator are coefficients."""

    #: Barycentric, (Q, 4).
    nodes: np.ndarray
    #: (Q, rank), or None for the identity.
    shared: np.ndarray | None
    #: (groups, rank, elements in a group, 10); NaN for a singular element.
    operators: Any


def stacks(elements: Any, most: int) -> Iterator[tuple[Stack, int]]:
    """The elements, which may be batches, in stacks of at most `most`, each with its count."""
    listed = as_list("elements", elements, lambda element: isinstance(element, Element))
    for element in listed:
        require_admissible(require_element(element))
        _require_whole_batch(element)
    if is_traced(listed):
        yield _stack([_traced_operators(element) for element in listed])
        return
    singles = [single for element in jax.device_get(listed) for single in _unbatched(element)]
    for start in range(0, len(singles), most):
        assemblies = [assembly_of(e, None) for e in jax.device_put(singles[start : start + most])]
        parts = [(assembly.known_nodes, assembly.operator) for assembly in assemblies]
        if not is_traced(parts):
            parts = jax.device_get(parts)
        yield _stack([(nodes, operator[None]) for nodes, operator in parts])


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


def _traced_operators(element: Element) -> tuple[Any, jax.Array]:
    batch = batch_shape(element)
    flat = jax.tree.map(lambda x: jnp.reshape(x, (-1, *np.shape(x)[len(batch) :])), element)
    assembly = jax.vmap(partial(assembly_of, degree=None), axis_size=prod(batch))(flat)
    return assembly.known_nodes, assembly.operator


def _stack(parts: list[tuple[Any, Any]]) -> tuple[Stack, int]:
    """From pairs of known nodes and operators (elements, nodes, 10)."""
    xp, product = (jnp, matmul) if is_traced(parts) else (np, np.matmul)
    node_sets = {nodes: nodes.array() for nodes, _ in parts}
    union = np.unique(np.concatenate([*node_sets.values()]), axis=0)
    placements = {
        key: (union[:, None] == nodes).all(axis=2).astype(parts[0][1].dtype)
        for key, nodes in node_sets.items()
    }
    operators = xp.concatenate([product(placements[key], operator) for key, operator in parts])
    count, shared = len(operators), None
    if count > GROUP and xp is np:
        shared = _common_columns(operators)
        operators = shared.T @ operators
    groups = -(-count // GROUP)
    size = -(-count // groups)
    operators = xp.pad(operators, [(0, groups * size - count), (0, 0), (0, 0)])
    operators = operators.reshape(groups, size, *operators.shape[1:]).transpose(0, 2, 1, 3)
    return Stack(union, shared, operators), count


def _common_columns(operators: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the operators' columns. Symmetry keeps a family's rank low."""
    regular = np.nan_to_num(operators.astype(float))
    regular /= abs(regular).max(axis=(1, 2), keepdims=True, initial=1e-300)
    columns = np.hstack([*regular])
    basis, values, _ = np.linalg.svd(np.linalg.qr(columns.T, mode="r").T)
    rank = np.count_nonzero(values > 1e-14 * values[0])
    return basis[:, : (rank // 16 + 1) * 16]  # a few shapes, so few compilations
