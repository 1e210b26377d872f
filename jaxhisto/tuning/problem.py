"""The functions and meshes that elements are judged on."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.samples import PointFunction, prepared

#: One, a list, or the values of a dictionary.
Functions = PointFunction | Iterable[PointFunction] | Mapping[Any, PointFunction]
Meshes = Mesh | Iterable[Mesh] | Mapping[Any, Mesh]


def checked_problem(functions: Functions, meshes: Meshes) -> tuple[list[Any], list[Mesh]]:
    """Both as lists, once every function is known to suit every mesh."""
    listed = (
        as_list("functions", functions, callable),
        as_list("meshes", meshes, lambda mesh: isinstance(mesh, Mesh)),
    )
    for f in listed[0]:
        for mesh in listed[1]:
            prepared(f, mesh)
    return listed


def as_list(name: str, items: Any, is_one: Callable[[Any], bool]) -> list[Any]:
    """One item, or several, as a list that is not empty."""
    if is_one(items) or not isinstance(items, Iterable):
        return [items]
    items = list(items.values() if isinstance(items, Mapping) else items)
    if not items:
        raise ValueError(f"{name} is empty; give at least one")
    return items
