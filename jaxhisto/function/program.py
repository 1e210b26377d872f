"""What a function computes, apart from the numbers that it computes with.

A `Program` is read from a jaxpr. Its floats and arrays are taken out as the function's *state*,
so two traces that differ only in those give equal programs, and share a compiled kernel.
"""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxhisto.base.arrays import is_traced

_INLINED = {"jit": "jaxpr", "closed_call": "call_jaxpr", "remat2": "jaxpr"}
_BODIES = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",)}
_OWN_DERIVATIVE = ("custom_jvp_call", "custom_vjp_call")
_JAX_FOLDER = str(Path(jax.__file__).parent)


@dataclass(frozen=True, slots=True)
class State:
    """An entry of the state."""

    index: int


@dataclass(frozen=True, slots=True)
class Constant:
    """A whole number, a truth value, NaN or an infinity: part of the program."""

    key: Hashable
    value: Any = field(compare=False, repr=False)


#: An int counts through a program's arguments and then its steps' results.
Operand = int | State | Constant


@dataclass(frozen=True, slots=True)
class Step:
    """One primitive. A branch or a loop has `bodies`, which read the same state."""

    primitive: core.Primitive
    operands: tuple[Operand, ...]
    results: tuple[jax.core.AbstractValue, ...]
    bodies: tuple["Program", ...]
    key: Hashable
    params: dict[str, Any] = field(compare=False, repr=False)


@dataclass(frozen=True)
class Program:
    """Steps from some arguments to some results."""

    arguments: tuple[jax.core.AbstractValue, ...]
    steps: tuple[Step, ...]
    results: tuple[Operand, ...]

    @cached_property
    def _hash(self) -> int:
        return hash((self.arguments, self.steps, self.results))

    def __hash__(self) -> int:
        return self._hash

    def calls_back(self) -> bool:
        """Whether it runs Python, whose results may change though the state does not."""
        return _calls_back(self)


class Identity:
    """Equal for the same object, which it keeps alive so that its id is not used again."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and self.value is other.value


def read(jaxpr: Any, state: list[Any], *, derivatives: bool = True) -> Program:
    """The program of `jaxpr`, whose floats and arrays are appended to `state`."""
    steps: list[Step] = []
    arguments = tuple(variable.aval for variable in _open(jaxpr).invars)
    count = len(arguments)

    def stored(value: Any) -> State:
        # JAX reuses its float32 copy of a NumPy array, changed or not, while that copy lives.
        state.append(value if isinstance(value, jax.Array | jax.Ref) else np.array(value))
        return State(len(state) - 1)

    def literal(atom: core.Literal) -> Operand:
        if isinstance(atom.val, jax.Array):
            return stored(atom.val)
        value = np.asarray(atom.val, atom.aval.dtype)  # type: ignore[attr-defined]
        if value.ndim or (jnp.issubdtype(value.dtype, jnp.inexact) and np.isfinite(value)):
            return stored(value)
        return Constant((value.dtype, value.tobytes()), atom.val)

    def inline(closed: Any, given: Sequence[Operand]) -> list[Operand]:
        nonlocal count
        jaxpr, constants = _open(closed), getattr(closed, "consts", ())
        known: dict[Any, Operand] = dict(zip(jaxpr.invars, given, strict=True))
        known.update(zip(jaxpr.constvars, map(stored, constants), strict=True))

        def operands_of(atoms: Sequence[Any]) -> list[Operand]:
            return [literal(a) if isinstance(a, core.Literal) else known[a] for a in atoms]

        for equation in jaxpr.eqns:
            operands, name = operands_of(equation.invars), equation.primitive.name
            if name in _INLINED:
                results = inline(equation.params[_INLINED[name]], operands)
            else:
                steps.append(_step(equation, tuple(operands), state, derivatives))
                results = list(range(count, count := count + len(equation.outvars)))
            known.update(zip(equation.outvars, results, strict=True))
        return operands_of(jaxpr.outvars)

    results = inline(jaxpr, range(count))
    return Program(arguments, tuple(steps), tuple(results))


def bind(primitive: core.Primitive, params: dict[str, Any], operands: Sequence[Any]) -> list[Any]:
    """The results of a primitive."""
    results = primitive.bind(*operands, **primitive.get_bind_params(params))
    return list(results) if primitive.multiple_results else [results]


def digest(array: Any) -> Hashable:
    """A short key of a concrete array's contents."""
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(jax.device_get(array))
    return array.shape, array.dtype.name, hashlib.sha256(array.tobytes()).digest()


def _calls_back(part: Any) -> bool:
    if isinstance(part, Step):
        return "callback" in part.primitive.name or _calls_back((part.bodies, part.key))
    parts = part.steps if isinstance(part, Program) else part
    return isinstance(parts, tuple) and any(map(_calls_back, parts))


def _open(jaxpr: Any) -> core.Jaxpr:
    return getattr(jaxpr, "jaxpr", jaxpr)


def _step(
    equation: core.JaxprEqn, operands: tuple[Operand, ...], state: list[Any], derivatives: bool
) -> Step:
    name, params = equation.primitive.name, equation.params
    results = tuple(variable.aval for variable in equation.outvars)
    bodies = [params[key] for key in _BODIES.get(name, ())]
    if name == "cond" and not params.get("branches_platforms"):
        bodies, params = params["branches"], {}
    elif bodies:
        params = _loop_params(params)
    if name in _OWN_DERIVATIVE:
        key = _own_derivative_key(equation, derivatives)
    else:
        key = tuple((label, _key(value, derivatives)) for label, value in params.items())
    programs = tuple(read(body, state, derivatives=derivatives) for body in bodies)
    return Step(equation.primitive, operands, results, programs, key, params)


def _loop_params(params: dict[str, Any]) -> dict[str, Any]:
    kept = ("cond_nconsts", "body_nconsts", "num_consts", "num_carry", "length", "reverse")
    counts = {name: params[name] for name in kept if name in params}
    if "ft_in" in params:  # how JAX 0.12 counts a scan's arguments
        counts["num_consts"], counts["num_carry"], _ = map(len, params["ft_in"].unpack())
    return counts


def _own_derivative_key(equation: core.JaxprEqn, derivatives: bool) -> Hashable:
    """Such a call is kept whole, and a user's rule may read state too: so it is traced as well."""
    body, rule = equation.params["call_jaxpr"], equation.params.get("jvp_jaxpr_fun")
    source = (rule or _open(body)).debug_info.func_src_info
    key = source, _key(body, derivatives)
    # `defjvps` wraps a user's rules in one of JAX's.
    is_jaxs = rule and _JAX_FOLDER in source and "custom_derivatives" not in source
    if not derivatives or is_jaxs:
        return key

    def pulled_back(*operands: jax.Array) -> Any:
        def call(*operands: jax.Array) -> list[jax.Array]:
            results = bind(equation.primitive, equation.params, [*constants, *operands])
            return [result for result in results if jnp.issubdtype(result.dtype, jnp.inexact)]

        constants = operands[: equation.params["num_consts"]]
        results, pull_back = jax.vjp(call, *operands[len(constants) :])
        return pull_back(results)

    try:
        derivative = jax.make_jaxpr(pulled_back)(*(atom.aval for atom in equation.invars))
    except Exception:  # a rule that cannot be traced is the concern of whoever differentiates
        return key
    return key, _key(derivative, derivatives=False)


def _key(value: Any, derivatives: bool) -> Hashable:
    """A key that is equal for parameters which act alike."""
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        state: list[Any] = []
        program = read(value, state, derivatives=derivatives)
        return program, *(Identity(a) if is_traced(a) else digest(a) for a in state)
    if isinstance(value, tuple | list):
        return tuple(_key(part, derivatives) for part in value)
    if isinstance(value, np.ndarray):
        return digest(value)
    if isinstance(value, FunctionType):
        # A lambda inside f, as for a callback, is a new object at each trace.
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        held += [value.__globals__, *(value.__defaults__ or ()), value.__kwdefaults__]
        return value.__code__, *map(Identity, held)
    if is_dataclass(value) and callable(value):
        return type(value), *(_key(getattr(value, part.name), False) for part in fields(value))
    try:
        hash(value)
    except TypeError:
        return Identity(value)
    return value
