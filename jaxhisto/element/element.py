"""What every element can do, given its list of functionals."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxhisto.base.arrays import is_traced, matmul, whole_number
from jaxhisto.element.assembly import Assembly, Unisolvence, assemble, unisolvence
from jaxhisto.element.functionals import DEFAULT_DEGREE, DENSE, Degree, Functionals, functional_list
from jaxhisto.element.parameters import (
    Parametric,
    nan_unless_admissible,
    parameter_dtype,
    require_one_admissible,
    widened,
)
from jaxhisto.element.quadrature import MAX_DEGREE
from jaxhisto.element.simplex import CELL, barycentric, quadratic_basis


class Element(Parametric):
    """Ten functionals that determine a quadratic on a tetrahedron, or four for an affine one.

    An element is an immutable pytree whose leaves are its parameters. For a family of your
    own, subclass it: declare each field with `parameter`, and define `functionals`.
    """

    def functionals(self) -> Sequence[Functionals]:
        """The degrees of freedom, in order."""
        raise NotImplementedError(f"{type(self).__name__} must define functionals()")

    def dof_matrix(self) -> jax.Array:
        """The paper's H: functional i applied to Λj. Shape (10, 10), or (4, 4) if affine."""
        return _as_given(self._exact().matrix, self)

    def d_matrix(self) -> jax.Array:
        """The paper's D: the last six functionals on the products λiλj, shape (6, 6)."""
        return self.dof_matrix()[len(CELL) :, len(CELL) :]

    def basis(self, lam: ArrayLike) -> jax.Array:
        """The dual basis χ at barycentric points: (..., 4) to (..., 10), or 4 if affine."""
        monomials = quadratic_basis(barycentric(lam, len(CELL)))
        dual = regular_assembly(self, DEFAULT_DEGREE).dual
        dual = _as_given(dual, (self, monomials))
        return matmul(monomials.astype(dual.dtype), dual.T)

    def unisolvence(self) -> Unisolvence:
        """Whether H is regular, with its rank, its condition number and the rank of D."""
        return unisolvence(self._exact())

    def _exact(self) -> Assembly:
        return checked_assembly(self, DEFAULT_DEGREE)


class CustomElement(Element):
    """The element with the given `dofs`: a list that holds ten functionals in all, or four.

    >>> from jaxhisto import Beta, QuadraticMoments, WeightedSums
    >>> vertex_values = WeightedSums(np.eye(4))
    >>> element = CustomElement([vertex_values, QuadraticMoments(Beta(2, 3))])
    >>> int(element.unisolvence().rank)
    10
    """

    dofs: Sequence[Functionals]

    def __post_init__(self) -> None:
        self._set("dofs", _complete(self.dofs))

    def functionals(self) -> Sequence[Functionals]:
        return self.dofs


@partial(jax.jit, static_argnames="degree")
def assembly_of(element: Element, degree: Degree) -> Assembly:
    """The element's matrices, unchecked: NaN for a bad parameter, or in `dual` if singular."""
    element = widened(element)
    return assemble(_complete(element.functionals()), degree, nan_unless_admissible(element))


def checked_assembly(element: Any, degree: int | None) -> Assembly:
    """The matrices of one element whose concrete parameters are in range."""
    require_one_admissible(require_element(element))
    if degree is not None:
        degree = whole_number("degree", degree, 0, MAX_DEGREE)
    return assembly_of(_on_device(element), degree)


def dense_assembly(element: Element) -> Assembly:
    """The matrices on the dense nodes, of an element that has been checked."""
    return assembly_of(_on_device(element), DENSE)


def regular_assembly(element: Any, degree: int | None) -> Assembly:
    """As `checked_assembly`, and a singular element is refused unless it is traced."""
    assembly = checked_assembly(element, degree)
    if is_traced(assembly.dual) or np.isfinite(jax.device_get(assembly.dual)).all():
        return assembly
    if not np.isfinite(jax.device_get(assembly.matrix)).all():
        raise ValueError(
            f"the functionals of {element} are not finite in {assembly.matrix.dtype}; "
            "check its densities, and bring extreme parameters nearer to 1"
        )
    raise ValueError(
        f"{element} is singular in {assembly.matrix.dtype}: H has rank "
        f"{unisolvence(assembly).rank} of {len(assembly.matrix)}, so it is not unisolvent; "
        "choose other parameters or functionals"
    )


def require_element(element: Any) -> Element:
    """`element`, or an error that says what one is."""
    if isinstance(element, type) and issubclass(element, Element):
        raise TypeError(f"expected an element, got its class; write {element.__name__}()")
    if not isinstance(element, Element):
        raise TypeError(
            f"expected an element such as Volumetric(0.5, 2), got {type(element).__name__}"
        )
    return element


def _on_device(element: Element) -> Element:
    return element if is_traced(element) else jax.device_put(element)


def _complete(functionals: Any) -> tuple[Functionals, ...]:
    groups = functional_list("an element's functionals", functionals)
    counts = [len(group) for group in groups]
    if sum(counts) not in (4, 10):
        raise ValueError(
            f"an element needs 10 functionals, or 4 if it is affine; got {sum(counts)}, "
            f"in groups of {counts}"
        )
    return groups


def _as_given(array: jax.Array, inputs: Any) -> jax.Array:
    return array.astype(parameter_dtype(inputs))
