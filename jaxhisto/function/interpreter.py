"""Run a `Program` on a state, as JAX operations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.function.entries import Entries, apart, whole, written_out
from jaxhisto.function.fast_math import FAST_MATH
from jaxhisto.function.program import Constant, Operand, Program, State, Step, bind

Body = Callable[..., list[Any]]


def run(program: Program, state: Sequence[Any], fast: bool, *arguments: Any) -> list[Any]:
    """The program's results. With `fast`, by the operations that suit a CPU."""
    values = list(arguments)

    def value_of(operand: Operand) -> Any:
        if isinstance(operand, State):
            return state[operand.index]
        return operand.value if isinstance(operand, Constant) else values[operand]

    def apply(step: Step, operands: list[Any]) -> list[Any]:
        name = step.primitive.name
        if step.bodies:
            bodies = [partial(run, body, state, fast) for body in step.bodies]
            return _CONTROL[name](step, bodies, operands)
        if fast and name in FAST_MATH and step.results[0].dtype == np.float64:  # type: ignore[attr-defined]
            return [FAST_MATH[name](*operands)]
        if name in ("reduce_max", "reduce_min"):
            # The derivative seeks the entry that equals the result. XLA may compute that entry
            # twice, rounded in two ways, and then finds none.
            operands = jax.lax.optimization_barrier(operands)
        return bind(step.primitive, step.params, operands)

    for step in program.steps:
        operands = list(map(value_of, step.operands))
        results: list[Any] | None = written_out(step, operands, partial(apply, step))
        if results is None:
            results = apply(step, list(map(whole, operands)))
            if any(isinstance(operand, Entries) for operand in operands):
                results = [result if jnp.ndim(result) else apart(result) for result in results]
        values += results
    return [whole(value_of(result)) for result in program.results]


def _cond(_: Step, branches: Sequence[Body], operands: list[Any]) -> list[Any]:
    return jax.lax.switch(operands[0], branches, *operands[1:])


def _while(step: Step, bodies: Sequence[Body], operands: list[Any]) -> list[Any]:
    first = step.params["cond_nconsts"]
    second = first + step.params["body_nconsts"]
    return jax.lax.while_loop(
        lambda carry: bodies[0](*operands[:first], *carry)[0],
        lambda carry: bodies[1](*operands[first:second], *carry),
        operands[second:],
    )


def _scan(step: Step, bodies: Sequence[Body], operands: list[Any]) -> list[Any]:
    params = step.params
    first, carried = params["num_consts"], params["num_carry"]

    def body(carry: list[Any], slices: list[Any]) -> tuple[list[Any], list[Any]]:
        results = bodies[0](*operands[:first], *carry, *slices)
        return results[:carried], results[carried:]

    start, sliced = operands[first : first + carried], operands[first + carried :]
    carry, stacked = jax.lax.scan(body, start, sliced, params["length"], params["reverse"])
    return [*carry, *stacked]


_CONTROL = {"cond": _cond, "while": _while, "scan": _scan}
