"""The L1 errors of many elements at once."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxhisto.element.arrays import matmul
from jaxhisto.element.dense_nodes import dense_rule
from jaxhisto.element.element import Element
from jaxhisto.element.function import Function
from jaxhisto.element.functionals import DENSE
from jaxhisto.element.quadrature import Rule
from jaxhisto.element.simplex import quadratic_basis
from jaxhisto.field.errors import error_rule, warn_at_rounding_floor
from jaxhisto.field.roughness import rough_cells
from jaxhisto.field.sampling import prepared, sample
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.mesh.walk import Block, Detour, block_size, walk
from jaxhisto.tuning.candidates import Stack, in_parts, stack_of
from jaxhisto.tuning.problem import Functions, Meshes, checked_problem

#: Bounds the memory that operators take, at a cost of sampling f once for so many elements.
MOST_AT_ONCE = 1024
_MOST_ON_DENSE_NODES = 128

#: Called with the work done and the work in all.
Progress = Callable[[int, int], None]


def sweep(functions: Functions, meshes: Meshes, elements: Element | Iterable[Element]) -> jax.Array:
    """`l1_error(f, reconstruct(f, mesh, element))` for all, shape (elements, functions, meshes).

    f is sampled once for up to 1024 elements, or 128 if it is rough in some cell. The results
    are those of the two calls to rounding. A singular element gives NaN.

    Args:
        functions: One function or a list, each as in `reconstruct`.
        meshes: One mesh or a list.
        elements: A list, of any families; or one element with arrays as parameters, which
            count as a list in row-major order.

    >>> import jaxhisto as jh
    >>> sweep(lambda p: p[0] ** 3, jh.cube_mesh(3), jh.Interior([1, 1.5, 2])).shape
    (3, 1, 1)
    """
    functions, meshes = checked_problem(functions, meshes)
    return _concatenate(list(sweep_in_parts(functions, meshes, elements, MOST_AT_ONCE)))


def sweep_in_parts(
    functions: list[Any],
    meshes: list[Mesh],
    elements: Any,
    most: int,
    after_each: Callable[[int], None] | None = None,
) -> Iterator[jax.Array]:
    """The sweep, `most` elements at a time. `after_each` is told the cells times elements done."""
    jobs = [(*prepared(f, mesh), mesh) for f in functions for mesh in meshes]
    rough = [rough_cells(*job) for job in jobs]
    any_rough = any(cells is not None for cells in rough)
    for part in in_parts(elements, min(most, _MOST_ON_DENSE_NODES) if any_rough else most):
        stack, count = stack_of(part, None)
        dense_stack = stack_of(part, DENSE)[0] if any_rough else None
        results = []
        for (f, shape, mesh), cells in zip(jobs, rough, strict=True):
            kernel, block = _kernel_and_block(f, shape, stack, error_rule())
            detour = None
            if cells is not None and dense_stack is not None:
                detour = Detour(cells, *_kernel_and_block(f, shape, dense_stack, dense_rule()))
            results.append(walk(kernel, mesh, block=block, total=True, detour=detour))
            if after_each is not None:
                jax.block_until_ready(results[-1])
                after_each(count * mesh.n_cells)
        errors, sizes = _table(results, count, (len(functions), len(meshes)))
        warn_at_rounding_floor(errors, sizes)
        yield errors


def _kernel_and_block(
    f: Function, shape: tuple[int, ...], stack: Stack, rule: Rule
) -> tuple[Partial, int]:
    block = block_size((len(stack.nodes) + len(rule.nodes)) * prod(shape))
    return Partial(_block_errors, f, stack, rule), block


def _block_errors(f: Function, stack: Stack, rule: Rule, block: Block) -> tuple[jax.Array, Any]:
    """Each element's error on the block, and the integral of |f|."""
    stack, rule = jax.tree.map(lambda array: array.astype(block.volumes.dtype), (stack, rule))
    samples = sample(f, block.corners, stack.nodes)
    volumes = jnp.repeat(block.volumes, len(samples) // len(block.volumes))[:, None]
    # The weights are positive, so they go inside |·| here, once, and not for each element.
    samples = (samples if stack.shared is None else matmul(samples, stack.shared)) * volumes
    targets = sample(f, block.corners, rule.nodes) * volumes * rule.weights[None]
    basis = quadratic_basis(rule.nodes).T * rule.weights[None]

    def error(coefficients: jax.Array) -> jax.Array:
        return abs(targets - matmul(coefficients, basis)).sum()

    def group_errors(operators: jax.Array) -> jax.Array:
        coefficients = matmul(samples, operators.reshape(len(operators), -1))
        return jax.lax.map(error, coefficients.reshape(-1, *operators.shape[1:]).swapaxes(0, 1))

    return jax.lax.map(group_errors, stack.operators).ravel(), abs(targets).sum()


@partial(jax.jit, static_argnums=(1, 2))
def _table(results: list[Any], count: int, shape: tuple[int, int]) -> tuple[jax.Array, jax.Array]:
    errors, sizes = (jnp.stack(arrays, axis=-1) for arrays in zip(*results, strict=True))
    return errors[:count].reshape(count, *shape), sizes.reshape(shape)


_concatenate = jax.jit(jnp.concatenate)
