"""Functions, meshes and elements, as the commands' options give them."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhisto as jh

if TYPE_CHECKING:
    from jaxhisto.io.meshes import MeshFile

ELEMENT_HELP = (
    "linear, face-volume, volumetric, edge-face or interior, with any parameters, as in "
    "volumetric:0.5,2 or edge-face:nu=3,as_printed; or an element's JSON file."
)
_SIZES_OF_HYPERCUBES = (2, 3, 4)
_ALIASES = {"ch": "linear", "fv": "facevolume", "vol": "volumetric", "ef": "edgeface"}

FunctionsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--function",
        "-f",
        metavar="F",
        help="Some of f1 to f8, as f1,f7, or a formula in x, y, z. Repeatable. [default: all 8]",
    ),
]
SizesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--size",
        "-n",
        metavar="N",
        help="Points along an edge of the unit cube's mesh. Repeatable. [default: 5,10,15,20,25]",
    ),
]
MeshesOption = Annotated[
    list[Path] | None, typer.Option("--mesh", "-m", metavar="FILE", help="A mesh file. Repeatable.")
]
DimensionOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=5,
        show_default=False,
        help="The cells' dimension. Give 2 to read a surface in space, or for the unit square.",
    ),
]
FieldArgument = Annotated[
    Path, typer.Argument(help="A .vtu file that holds a field, as `reconstruct` saves it.")
]
ComponentOption = Annotated[
    int | None,
    typer.Option(help="The entry of an array value to show, from 0. [default: the array's length]"),
]
LabelOption = Annotated[
    str | None, typer.Option(help="The colour bar's label. [default: the field's name]")
]
NameOption = Annotated[
    str | None, typer.Option("--name", help="Which field, if the file holds several.")
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="The table's columns to use: names, or places from 1."),
]
DegreeOption = Annotated[
    int | None,
    typer.Option(
        min=0, max=60, help="Take the moments and the error by Gauss rules of this degree."
    ),
]


def functions_from(texts: list[str] | None) -> dict[str, Any]:
    """The functions by their labels; the paper's eight if none is given."""
    known = jh.paper.FUNCTIONS
    functions: dict[str, Any] = {}
    for text in texts or known:
        names = [name.strip().lower() for name in text.split(",")]
        if not all(re.fullmatch(r"f\d+", name) for name in names):
            functions[text] = jh.parse_formula(text)
        elif unknown := [name for name in names if name not in known]:
            raise ValueError(f"there is no function {unknown[0]}; give f1 to f8, or a formula")
        else:
            functions |= {name: known[name] for name in names}
    return functions


def meshes_from(
    sizes: list[str] | None, files: list[Path] | None, dimension: int | None
) -> "dict[int | str, jh.Mesh]":
    """The meshes, by their n or their file's path; the paper's five if none is given."""
    from jaxhisto.io.meshes import read_mesh_file
    from jaxhisto.mesh.cube import checked_size

    words = [word.strip() for text in sizes or () for word in text.split(",")]
    given = [
        checked_size(int(word) if word.isdecimal() else word, dimension or 3) for word in words
    ]
    meshes: dict[int | str, jh.Mesh] = {
        str(path): read_mesh_file(path, with_data=False, dimension=dimension).mesh
        for path in files or ()
    }
    usual = jh.paper.SIZES if (dimension or 3) <= 3 else _SIZES_OF_HYPERCUBES
    cubes = sorted(set(given)) if given or meshes else usual
    return {**{n: jh.cube_mesh(n, dimension=dimension or 3) for n in cubes}, **meshes}


def cell_array(path: Path, file: "MeshFile", name: str | None) -> Any:
    """The array of this `name` in the mesh file at `path`."""
    if name not in file.data:
        there = ", ".join(map(repr, file.data)) or "none"
        raise ValueError(f"{path} has no cell array {name!r}; it has {there}")
    return file.data[name]


def input_files(meshes: list[Path] | None, *others: Path | str | None) -> list[Path]:
    """Every file that a command reads, and so must not write."""
    from jaxhisto.io.meshes import source_files

    sources = [source for mesh in meshes or () for source in source_files(mesh)]
    return sources + [Path(other) for other in others if other and _is_file(str(other))]


def regular_on(mesh: "jh.Mesh", element: "jh.Element") -> "jh.Element":
    """`element`, unless it is singular on the mesh's cells, or not defined on them."""
    from jaxhisto.element.element import regular_assembly
    from jaxhisto.mesh.mesh import cell_of

    regular_assembly(element, cell_of(mesh))
    return element


def element_from(text: str) -> "jh.Element":
    """The element that `text` names, as `ELEMENT_HELP` says, or as its repr."""
    from jaxhisto.element.families import FAMILIES

    families = {family.__name__.lower(): family for family in FAMILIES}
    name, listed = re.split(r"[:(]|$", text.strip().removesuffix(")"), maxsplit=1)
    name = re.sub(r"[-_ –]", "", name.lower())
    if family := families.get(_ALIASES.get(name, name)):
        return family(**_arguments(family, listed))
    if text.lower().endswith(".json") or _is_file(text):
        return jh.read_element(text)
    raise ValueError(f"there is no element {text!r}; give {ELEMENT_HELP}")


def numbers_from(name: str, text: str, count: int | None = None) -> list[float]:
    """The numbers between the commas of `text`."""
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if not numbers or count not in (None, len(numbers)):
        expected = "a number" if count == 1 else f"{count or 'some'} numbers between commas"
        raise ValueError(f"{name} must be {expected}, got {text!r}")
    return numbers


def spacing_from(text: str, axes: int) -> list[float]:
    """A voxel's size along each axis, from one number for all or one for each."""
    if "," not in text:
        return numbers_from("--spacing", text, 1) * axes
    return numbers_from("--spacing, if not one number,", text, axes)


def _arguments(family: type, listed: str) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(family)]
    arguments: dict[str, Any] = {}
    for place, word in enumerate(listed.split(",") if listed.strip() else ()):
        name, _, value = (part.strip().lower() for part in word.rpartition("="))
        if value.replace("-", "_") in ("as_printed", "printed"):
            name, value = "as_printed", "true"
        name = name.replace("-", "_") or (names[place] if place < len(names) else word)
        if name not in names or name in arguments:
            raise ValueError(
                f"{family.__name__} takes each of its parameters "
                f"({', '.join(names) or 'none'}) once, got {listed!r}"
            )
        flags = {"true": True, "false": False}
        is_flag = name == "as_printed"
        arguments[name] = flags.get(value, value) if is_flag else numbers_from(name, value, 1)[0]
    return arguments


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # too long for a name
        return False


def not_finite(function: object, mesh: object) -> ValueError:
    """The error for a function that gives NaN or an infinity on a mesh."""
    where = f"the cube with n = {mesh}" if isinstance(mesh, int) else mesh
    return ValueError(f"{function} is not finite on {where}; keep the mesh within its domain")
