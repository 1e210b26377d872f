"""The L1 errors of many elements at once."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import is_staged, matmul
from jaxhisto.element.dense_nodes import dense_rule
from jaxhisto.element.element import Element
from jaxhisto.element.functionals import DENSE
from jaxhisto.element.quadrature import Rule
from jaxhisto.field.errors import error_rule, mean_size, warn_at_rounding_floor
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.blocks import Block
from jaxhisto.sampling.one_of import OneOf, among_their_like
from jaxhisto.sampling.roughness import rough_cells
from jaxhisto.sampling.samples import basis_rows, quadratics_at
from jaxhisto.sampling.walk import Detour, block_size, walk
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
    jobs = _jobs(functions, meshes)
    any_rough = any(job.rough is not None for job in jobs)
    for part in in_parts(elements, min(most, _MOST_ON_DENSE_NODES) if any_rough else most):
        stack, count = stack_of(part, None)
        dense_stack = stack_of(part, DENSE)[0] if any_rough else None
        results: list[Any] = []
        waiting: deque[tuple[Any, int]] = deque()
        for job in jobs:
            results.append(_errors(job, stack, dense_stack))
            waiting.append((results[-1], count * job.mesh.n_cells))
            # Reports lag by a function, so that the next one compiles while this one runs.
            lag = len(meshes) if len(results) < len(jobs) else 0
            while after_each is not None and len(waiting) > lag:
                after_each(jax.block_until_ready(waiting.popleft())[1])
        errors, sizes = _table(results, count, (len(functions), len(meshes)))
        warn_at_rounding_floor(errors, sizes)
        yield errors


def tally(
    progress: Progress, functions: list[Any], meshes: list[Mesh], elements: list[Element]
) -> Callable[[int], None]:
    """An `after_each` for `sweep_in_parts`, which adds up the work for `progress`."""
    work = len(elements) * len(functions) * sum(mesh.n_cells for mesh in meshes)
    done = 0

    def add(more: int) -> None:
        nonlocal done
        done += more
        progress(done, work)

    return add


class _Job(NamedTuple):
    f: OneOf
    shape: tuple[int, ...]
    mesh: Mesh
    rough: jax.Array | None


def _jobs(functions: list[Any], meshes: list[Mesh]) -> list[_Job]:
    jobs = []
    for shared, shape in among_their_like(functions, meshes[0]):
        f = shared.functions[shared.which]
        for mesh in meshes:
            rough = rough_cells(f, shape, mesh)
            # Under jit each job is compiled apart, and so is a job with a detour.
            alone = is_staged() or rough is not None
            jobs.append(_Job(OneOf([f]) if alone else shared, shape, mesh, rough))
    return jobs


def _errors(job: _Job, stack: Stack, dense_stack: Any) -> tuple[jax.Array, jax.Array]:
    def kernel_and_block(stack: Stack, rule: Rule) -> tuple[Partial, int]:
        block = block_size(max(len(stack.nodes), len(rule.nodes)) * prod(job.shape))
        return Partial(_block_errors, job.f, stack, rule, basis_rows(rule.nodes)), block

    detour = None
    if job.rough is not None:
        detour = Detour(job.rough, *kernel_and_block(dense_stack, dense_rule()))
    kernel, block = kernel_and_block(stack, error_rule())
    return walk(kernel, job.mesh, block=block, total=True, detour=detour)


def _block_errors(
    f: OneOf, stack: Stack, rule: Rule, basis: jax.Array, block: Block
) -> tuple[jax.Array, Any]:
    """Each element's error on the block, and in float32 the integral of |f|."""
    dtype = block.volumes.dtype
    stack, rule, basis = jax.tree.map(lambda array: array.astype(dtype), (stack, rule, basis))
    samples, targets = f.sample(block.corners, stack.nodes, rule.nodes)
    samples = samples if stack.shared is None else matmul(samples, stack.shared)
    volumes = jnp.repeat(block.volumes, len(samples) // len(block.volumes))

    def integral(residuals: jax.Array) -> jax.Array:
        return matmul(mean_size(residuals, rule.weights), volumes)

    def error(coefficients: jax.Array) -> jax.Array:
        return integral(targets - quadratics_at(coefficients.T, basis))

    def group_errors(operators: jax.Array) -> jax.Array:
        coefficients = matmul(operators.reshape(-1, samples.shape[1]), samples.T)
        return jax.lax.map(error, coefficients.reshape(len(operators), -1, len(samples)))

    size = integral(targets) if dtype == np.float32 else jnp.zeros((), dtype)
    return jax.lax.map(group_errors, stack.operators).ravel(), size


@partial(jax.jit, static_argnums=(1, 2))
def _table(results: list[Any], count: int, shape: tuple[int, int]) -> tuple[jax.Array, jax.Array]:
    errors, sizes = (jnp.stack(arrays, axis=-1) for arrays in zip(*results, strict=True))
    return errors[:count].reshape(count, *shape), sizes.reshape(shape)


_concatenate = jax.jit(jnp.concatenate)
