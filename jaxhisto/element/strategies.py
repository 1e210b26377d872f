"""The paper's three strategies in general form, built from any densities."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from jaxhisto.element.densities import Density, Uniform, require_density
from jaxhisto.element.element import Element
from jaxhisto.element.functionals import Functionals, Moments, QuadraticMoments, functional_list
from jaxhisto.element.simplex import TETRAHEDRON

#: The classical scheme's functionals.
FACE_MEANS = Moments(Uniform(3))
#: The paper's q = μ1² + μ2² + μ3² − c, which is −2(ψ12 + ψ13 + ψ23).
_SUM_OF_SQUARES = np.full((1, 3), -2.0)
#: The paper's ρ1 = ψ12 and ρ2 = ψ13.
_FIRST_TWO = np.eye(2, 6)
#: On an edge ψ = t(1 − t) − ..., so this is the monic t² − ....
_MONIC = np.array([[-1.0]])


class _Strategy(Element):
    _: KW_ONLY
    means: Functionals | Sequence[Functionals] | None = None

    def __post_init__(self) -> None:
        if self.means is None:
            return
        groups = functional_list("means", self.means)
        if (count := sum(map(len, groups))) != 4:
            raise ValueError(f"means must hold 4 functionals, got {count}")
        self._set("means", groups)

    def _means(self, *default: Functionals) -> list[Functionals]:
        return list(functional_list("means", default if self.means is None else self.means))

    def _set_densities(self, name: str, carriers: Sequence[tuple[int, ...]]) -> None:
        given, vertices = getattr(self, name), len(carriers[0])
        if not isinstance(given, Sequence):
            require_density(name, given, vertices)
            return
        if len(given) != len(carriers):
            raise ValueError(
                f"{name} must be one density, or a list of {len(carriers)}; got {len(given)}"
            )
        for index, density in enumerate(given):
            require_density(f"{name}[{index}]", density, vertices)
        self._set(name, tuple(given))


class GeneralFaceVolume(_Strategy):
    """The face–volume strategy: a mean and a quadratic moment on each face, two in the cell.

    Args:
        faces: One density for all faces, or four. Face j lies opposite vertex j, and its
            density's coordinates are the other three vertices in ascending order.
        volume: The density in the cell.
        means: Four functionals to take in place of the weighted face means.
    """

    faces: Density | Sequence[Density]
    volume: Density

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_densities("faces", TETRAHEDRON.facets)
        require_density("volume", self.volume, 4)

    def functionals(self) -> Sequence[Functionals]:
        faces = _placed(self.faces, TETRAHEDRON.facets)
        return [
            *self._means(*(Moments(density, on=on) for density, on in faces)),
            *(QuadraticMoments(density, _SUM_OF_SQUARES, on=on) for density, on in faces),
            QuadraticMoments(self.volume, _FIRST_TWO),
        ]


class GeneralVolumetric(_Strategy):
    """The volumetric strategy: the face means, and six moments against the ψij in the cell.

    Args:
        volume: The density in the cell.
        means: Four functionals to take in place of the face means.
    """

    volume: Density

    def __post_init__(self) -> None:
        super().__post_init__()
        require_density("volume", self.volume, 4)

    def functionals(self) -> Sequence[Functionals]:
        return [*self._means(FACE_MEANS), QuadraticMoments(self.volume)]


class GeneralEdgeFace(_Strategy):
    """The edge–face strategy: the face means, and on each edge the moment of a monic quadratic.

    Args:
        edges: One density for all edges, or six, for the edges 01, 02, 03, 12, 13, 23.
        means: Four functionals to take in place of the face means.
    """

    edges: Density | Sequence[Density]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_densities("edges", TETRAHEDRON.edges)

    def functionals(self) -> Sequence[Functionals]:
        edges = _placed(self.edges, TETRAHEDRON.edges)
        return [
            *self._means(FACE_MEANS),
            *(QuadraticMoments(density, _MONIC, on=on) for density, on in edges),
        ]


def _placed(densities: Density | Sequence[Density], carriers: Any) -> list[tuple[Density, Any]]:
    if isinstance(densities, Density):
        return [(densities, carriers)]
    return list(zip(densities, carriers, strict=True))
