"""The Medit or Gamma mesh format, text and binary.

meshio drops higher-order tetrahedra, and stops at most keywords that MMG writes.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxhisto.io.meshes import numbering, tokens
from jaxhisto.io.meshes.contents import Contents, in_space
from jaxhisto.io.meshes.cursor import Cursor
from jaxhisto.io.meshes.shapes import Shape
from jaxhisto.io.meshes.text import decode, plain_lines, quoted, read_bytes

_KINDS = {
    **{"edges": "line", "triangles": "triangle", "quadrilaterals": "quad", "polygons": "polygon"},
    **{"tetrahedra": "tetra", "prisms": "wedge", "pentahedra": "wedge", "pyramids": "pyramid"},
    **{"hexahedra": "hexahedron", "hexaedra": "hexahedron", "polyhedra": "polyhedron"},
    **{"tetraedra": "tetra", "tetrahedrons": "tetra", "hexahedrons": "hexahedron"},
}
_CELLS = re.compile(rf"({'|'.join(_KINDS)})(?:[pq]([1-9]))?")
#: Any other keyword that starts like a volume cell may hold some, unless it ends like these.
_OTHER_VOLUMES = re.compile("tetra|prism|penta|pyram|hexa|polyh")
_ABOUT_CELLS = ("ordering", "gid", "referenceelement", "faces")
_OTHER_KINDS = {"polyhedraheaders": "polyhedron", "prisms9": "wedge", "hexahedra12": "hexahedron"}
#: Keywords by their codes in binary files, beyond the end of meshio's list.
_LATER_NAMES = {200: "prisms9", 201: "hexahedra12", 207: "polyhedraheaders"}
#: Two letters start no number, apart from the non-finite ones.
_KEYWORD = re.compile(rb"\n[ \t]*(?!(?i:nan|inf)\b)([A-Za-z]{2}\w*)")
_BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


def read(path: Path, shape: Shape) -> Contents:
    """The contents of a .mesh or .meshb file."""
    data = read_bytes(path)
    sections = _Binary(data) if data[:4] in _BYTE_ORDERS else _Text(data)
    points, dimension, closed = np.empty((0, 3)), 3, False
    blocks, references = [], [np.empty(0, np.int64)]
    others: Counter[str] = Counter()
    orders: dict[int, np.ndarray] = {}
    for keyword in sections.keywords():
        if keyword == "end":
            closed = True
            break
        if keyword == "dimension":
            if (dimension := sections.dimension()) not in (2, 3):
                raise ValueError(f"it has dimension {dimension}, expected 2 or 3")
        elif keyword == "vertices":
            if len(points):
                raise ValueError(
                    "it has two lists of Vertices; save each mesh in a file of its own"
                )
            points = in_space(sections.vertices(dimension))
        elif cells := _CELLS.fullmatch(keyword):
            if _KINDS[cells[1]] == shape.kind:
                rows = sections.cells(shape.n_nodes(int(cells[2] or 1)))
                blocks.append(rows[:, :-1])
                references.append(rows[:, -1])
            else:
                others[_KINDS[cells[1]]] += sections.count()
        elif re.fullmatch(rf"{shape.plural}p\dordering", keyword):
            # A row of barycentric indices for each node; a corner has one that is not zero.
            nonzero = np.count_nonzero(sections.cells(shape.dimension), axis=1)
            orders[len(nonzero)] = np.argsort(nonzero, kind="stable")
        elif _OTHER_VOLUMES.match(keyword) and not keyword.endswith(_ABOUT_CELLS):
            others[_OTHER_KINDS.get(keyword, keyword)] += sections.count()
        elif re.fullmatch("quadrangles|polygonsheaders?", keyword):
            others["polygon"] += sections.count()
    blocks = [block[:, orders.get(block.shape[1], slice(None))] for block in blocks]
    indices = numbering.from_first(shape.stack(blocks), len(points), 1)
    data_by_name = {"medit:ref": np.concatenate(references)}
    return Contents(
        shape, points, indices, others, data_by_name, missing_end="" if closed else "End"
    )


class _Text:
    """The sections of a text file."""

    def __init__(self, data: bytes) -> None:
        text = re.sub(rb"#.*", b"", plain_lines(data))
        if not re.match(rb"(?i)\s*MeshVersionFormatted", text):
            raise ValueError(f"expected MeshVersionFormatted, got {quoted(data[:80])}")
        self._parts = _KEYWORD.split(b"\n" + text)
        self._name, self._body = "", b""

    def keywords(self) -> Iterator[str]:
        for name, body in zip(self._parts[1::2], self._parts[2::2], strict=True):
            self._name, self._body = decode(name), body
            yield self._name.lower()
        # With no End, only the last section can show that the file is whole.
        if not self._name.lower().startswith("tet"):
            count = self.count()
            rows = len(tokens.row_lengths(self._body.lstrip().partition(b"\n")[2]))
            tokens.require_count(rows, count, self._name)

    def count(self) -> int:
        first = b"".join(self._body.split(None, 1)[:1])
        return tokens.integers(first, 1, f"a count after {self._name}")[0]

    def dimension(self) -> int:
        return self.count()

    def vertices(self, dimension: int) -> np.ndarray:
        return self._rows(dimension + 1, float)[:, :-1]

    def cells(self, nodes: int) -> np.ndarray:
        return self._rows(nodes + 1, int)

    def _rows(self, width: int, dtype: type) -> np.ndarray:
        count, values = self.count(), tokens.numbers(self._body, dtype)[1:]
        if len(values) != count * width:  # rows may span lines, but seldom do
            rows = tokens.row_lengths(self._body.lstrip().partition(b"\n")[2])
            tokens.require_count(len(rows), count, self._name)
            tokens.require_lengths(rows, rows == width, self._name, width)
        return values.reshape(count, width)


class _Binary:
    """The sections of a binary file, each of which gives the place of the next."""

    def __init__(self, data: bytes) -> None:
        self._cursor = Cursor(data, _BYTE_ORDERS[data[:4]], 4)
        (version,) = self._cursor.integers(1, "i4", "version")
        if not 1 <= version <= 4:
            raise ValueError(f"it has version {version}, expected 1 to 4")
        self._real = "f4" if version == 1 else "f8"
        self._place = "u4" if version < 3 else "u8"
        self._whole = "i4" if version < 4 else "i8"

    def keywords(self) -> Iterator[str]:
        from meshio.medit._medit_internal import medit_codes  # slow to import

        names = {code: entry[0][3:].lower() for code, entry in medit_codes.items()} | _LATER_NAMES
        cursor = self._cursor
        while True:
            (code,) = cursor.integers(1, "i4", "sections")
            keyword = names.get(code, "")
            following = 0 if keyword == "end" else cursor.integers(1, self._place, "sections")[0]
            yield keyword
            if not following:
                return
            if following < cursor.at:
                raise ValueError(f"its {keyword} run into the next section; it is damaged")
            cursor.require(following - cursor.at, "sections")
            cursor.at = following

    def count(self) -> int:
        return self._cursor.integers(1, self._whole, "sections")[0]

    def dimension(self) -> int:
        return self._cursor.integers(1, "i4", "sections")[0]

    def vertices(self, dimension: int) -> np.ndarray:
        row = [("point", self._real, (dimension,)), ("reference", self._whole)]
        return self._cursor.take(self.count(), row, "vertices")["point"]

    def cells(self, nodes: int) -> np.ndarray:
        values = self._cursor.take(self.count() * (nodes + 1), self._whole, "cells")
        return values.reshape(-1, nodes + 1)
