"""Immutable pytrees whose parameters know their admissible range."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arguments import real_array
from jaxhisto.base.arrays import is_traced, namespace
from jaxhisto.base.sharding import to_host
from jaxhisto.base.types import Array
from jaxhisto.function.parameterised import Function


class Range(NamedTuple):
    """The finite values from `low` to `high`; `low` itself is left out if `open`."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False

    def holds(self, value: Any) -> Any:
        above = value > self.low if self.open else value >= self.low
        return above & (value <= self.high) & (abs(value) < math.inf)

    def __str__(self) -> str:
        if self.high < math.inf:
            return f"between {self.low:g} and {self.high:g}"
        if self.open:
            return "positive" if self.low == 0 else f"above {self.low:g}"
        return f"at least {self.low:g}" if self.low > -math.inf else "finite"


def parameter(
    *,
    default: Any = dataclasses.MISSING,
    above: float | None = None,
    within: tuple[float, float] | None = None,
    ndim: int = 0,
) -> Any:
    """Declare a parameter of a subclass of `Element`: it is checked, and `tune` moves it.

    Args:
        default: Its value when none is given.
        above: A bound that it must exceed, as 0 for a concentration.
        within: Two bounds that it may reach, as (0, 1) for a share.
        ndim: Its number of axes. Any further leading axes make a batch of elements.
    """
    if above is not None and within is not None:
        raise ValueError("a parameter takes `above` or `within`, not both")
    allowed = Range(above, open=True) if above is not None else Range(*(within or ()))
    return dataclasses.field(default=default, metadata={"range": allowed, "ndim": ndim})


def static(*, default: Any = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """Declare a field that is part of the pytree's structure, not a leaf."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(parameter, static))
class Parametric:
    """Subclasses become frozen dataclasses and pytrees that compare by value.

    The constructor checks concrete parameters. Unflattening does not, since a gradient
    has the same type and any sign.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        names = [field.name for field in _fields(cls) if "static" not in field.metadata]
        fixed = [field.name for field in _fields(cls) if "static" in field.metadata]

        def flatten(node: Self) -> tuple[Any, Any]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in names]
            return children, tuple(getattr(node, name) for name in fixed)

        def unflatten(structure: Any, children: Any) -> Any:
            node = object.__new__(cls)
            vars(node).update(zip([*names, *fixed], [*children, *structure], strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        for field in _fields(self):
            if isinstance(field.default, bool) and "static" in field.metadata:
                self._set(field.name, _as_flag(field.name, getattr(self, field.name)))
        declared = [field for field in _fields(self) if "range" in field.metadata]
        values = {field.name: _as_leaf(field.name, getattr(self, field.name)) for field in declared}
        scalars = [field.name for field in declared if field.metadata["ndim"] == 0]
        shapes = {name: values[name].shape for name in scalars}
        try:
            batch = np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"batched parameters must broadcast, got shapes {shapes}") from None
        for field in declared:
            value = values[field.name]
            if value.ndim < field.metadata["ndim"]:
                raise ValueError(f"{field.name} must be a list of numbers, got {value}")
            _require(field.name, value, field.metadata["range"])
            if shapes.get(field.name, batch) != batch:
                value = (jnp if isinstance(value, jax.Array) else np).broadcast_to(value, batch)
            self._set(field.name, value)

    def _set(self, name: str, value: Any) -> None:
        """Normalise a field while the object is being built."""
        object.__setattr__(self, name, value)

    def _identity(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self)
        if is_traced(leaves):
            return (id(self),)
        return structure, *((np.shape(leaf), *np.ravel(leaf).tolist()) for leaf in leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parametric) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_show(getattr(self, field.name))}"
            for field in _fields(self)
            if getattr(self, field.name) is not field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class Leaf(NamedTuple):
    """A leaf of a `Parametric`, with what was declared of it."""

    name: str
    value: Any
    #: None for data, which is not tuned.
    range: Range | None
    ndim: int | None


def named_leaves(tree: Any, name: str = "") -> Iterator[Leaf]:
    """Every leaf in pytree order, named as in Python: `volume.densities[0].concentrations`."""
    if isinstance(tree, Parametric):
        for field in _fields(tree):
            value, path = getattr(tree, field.name), f"{name}.{field.name}".lstrip(".")
            if "range" in field.metadata:
                yield Leaf(path, value, field.metadata["range"], field.metadata["ndim"])
            elif "static" not in field.metadata:
                yield from named_leaves(value, path)
    elif isinstance(tree, Function):
        for index, value in enumerate(jax.tree.leaves(tree)):
            is_real = jnp.issubdtype(jnp.result_type(value), jnp.floating)
            yield Leaf(f"{name}[{index}]", value, Range() if is_real else None, None)
    elif jax.tree_util.all_leaves([tree]):
        yield Leaf(name, tree, None, None)
    else:
        children = jax.tree.leaves_with_path(tree, is_leaf=lambda child: child is not tree)
        for key, child in children:
            yield from named_leaves(child, name + jax.tree_util.keystr(key))


def batch_shape(tree: Parametric) -> tuple[int, ...]:
    """The leading axes that make `tree` a batch: () for a single one."""
    shapes = {
        leaf.name: np.shape(leaf.value)[: np.ndim(leaf.value) - leaf.ndim]
        for leaf in named_leaves(tree)
        if leaf.ndim is not None
    }
    if len(set(shapes.values())) > 1:
        raise ValueError(f"all parameters of a batch need the same leading axes, got {shapes}")
    return next(iter(shapes.values()), ())


def require_one_admissible(tree: Parametric) -> None:
    """Refuse a batch, and concrete parameters that have left their range."""
    if batch := batch_shape(tree):
        raise ValueError(
            f"expected one {type(tree).__name__}, got a batch of shape {batch}; "
            "use jax.vmap or sweep for a batch"
        )
    require_admissible(tree)


def require_admissible(tree: Parametric) -> None:
    """Refuse concrete parameters that have left their range."""
    for leaf in named_leaves(tree):
        if leaf.range is not None:
            _require(leaf.name, leaf.value, leaf.range)


def nan_unless_admissible(tree: Parametric) -> Array:
    """1, or NaN if a parameter is out of range: a factor that spoils gradients too."""
    admissible = np.True_
    for leaf in named_leaves(tree):
        if leaf.range is not None:
            admissible = namespace(leaf.value).all(leaf.range.holds(leaf.value)) & admissible
    return namespace(admissible).where(admissible, 1.0, np.nan)


def parameter_dtype(tree: Any) -> np.dtype:
    """The widest float among the leaves, or JAX's default if there is none."""
    dtypes = [jnp.result_type(leaf) for leaf in jax.tree.leaves(tree)]
    floats = [dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating)]
    return max(floats, key=lambda dtype: dtype.itemsize, default=jnp.result_type(float))


def widened(tree: Any) -> Any:
    """`tree` with its floats in JAX's default precision, in which the small work is done."""
    return jax.tree.map(
        lambda leaf: (
            jnp.asarray(leaf, dtype=float)
            if jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
            else leaf
        ),
        tree,
    )


def off_device(tree: Any) -> Any:
    """A concrete `tree` with NumPy's arrays for JAX's. Python's numbers stay what they are."""
    return jax.tree.map(lambda leaf: to_host(leaf) if _is_jax_number(leaf) else leaf, tree)


def _is_jax_number(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and not jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def on_host(tree: Any) -> Any:
    """A concrete `tree` in NumPy, with its floats in double precision."""

    def doubled(leaf: Any) -> Any:
        is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return np.asarray(leaf, float) if is_float else leaf

    return jax.tree.map(doubled, off_device(tree))


def _fields(node: Any) -> tuple[dataclasses.Field, ...]:
    return dataclasses.fields(node)


def _as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _as_leaf(name: str, value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{name} must be a number, got {value!r}")
    array = real_array(name, value)
    if isinstance(array, jax.Array):
        return array
    # Host values keep all their digits, and start no back end, until they are used.
    single = getattr(value, "dtype", None) == np.float32
    frozen = np.array(value, dtype=np.float32 if single else np.float64)
    frozen.flags.writeable = False
    return frozen[()]


def _require(name: str, value: Any, allowed: Range) -> None:
    if is_traced(value):
        return
    value = np.ravel(jax.device_get(value))
    refused = value[~allowed.holds(value)]
    if refused.size:
        expected = allowed if np.isfinite(refused[0]) else "finite"
        raise ValueError(f"{name} must be {expected}, got {refused[0]:g}")


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_traced(value):
        return np.array2string(
            np.asarray(value), separator=", ", formatter={"float_kind": "{:.6g}".format}
        ).replace("\n", "")
    return repr(value)
