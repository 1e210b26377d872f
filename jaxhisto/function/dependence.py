"""How a function's value depends on its state, read from its program."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxhisto.function.program import Constant, Operand, Program, State, Step
from jaxhisto.function.traced import Traced

_STEPPED = {"floor", "ceil", "round", "sign"}


class _Sources(NamedTuple):
    """What a value depends on. The numbers are those of the function's arrays."""

    point: bool = False
    #: By a way that a derivative follows.
    smoothly: frozenset[int] = frozenset()
    #: By where in space the value steps.
    by_steps: frozenset[int] = frozenset()


def arrays_that_only_place_steps(f: Traced) -> frozenset[int]:
    """Those that decide where f switches, as a ball's radius does, and act in no other way.

    The derivative of any sample of f in such an array is zero.
    """
    values = [_Sources(point=True)] * len(f.program.arguments)

    def sources_of(operand: Operand) -> _Sources:
        if isinstance(operand, State):
            return _Sources(smoothly=frozenset([f.places[operand.index].array]))
        return _Sources() if isinstance(operand, Constant) else values[operand]

    for step in f.program.steps:
        operands = [*step.operands, *(state for body in step.bodies for state in _states(body))]
        merged = _merged(list(map(sources_of, operands)))
        values += [_through(step, result.dtype, merged) for result in step.results]  # type: ignore[attr-defined]
    result = _merged(list(map(sources_of, f.program.results)))
    return result.by_steps - result.smoothly


def _through(step: Step, dtype: jnp.dtype, sources: _Sources) -> _Sources:
    if step.primitive.name == "stop_gradient":
        return _Sources(sources.point)
    if step.primitive.name not in _STEPPED and jnp.issubdtype(dtype, jnp.inexact):
        return sources
    by_steps = sources.by_steps | sources.smoothly if sources.point else frozenset()
    return _Sources(sources.point, frozenset(), by_steps)


def _merged(sources: list[_Sources]) -> _Sources:
    return _Sources(
        any(source.point for source in sources),
        frozenset().union(*(source.smoothly for source in sources)),
        frozenset().union(*(source.by_steps for source in sources)),
    )


def _states(program: Program) -> list[State]:
    operands = [*program.results, *(o for step in program.steps for o in step.operands)]
    inner = [state for step in program.steps for body in step.bodies for state in _states(body)]
    return [operand for operand in operands if isinstance(operand, State)] + inner
