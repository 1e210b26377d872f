"""VTK's legacy format, text and binary, versions 1 to 5.1.

meshio stops at many of its attributes, which cannot be stepped over without parsing the file.
"""

import math
import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from jaxhisto.io.meshes import tokens
from jaxhisto.io.meshes.contents import Contents, stack
from jaxhisto.io.meshes.cursor import Cursor
from jaxhisto.io.meshes.formats.vtk_cells import grid
from jaxhisto.io.meshes.text import decode, plain_lines, quoted, read_bytes
from jaxhisto.io.meshes.truncation import check_last_number

_HEADER = re.compile(rb"(?i)\s*# *vtk[^\r\n]*(?:\r\n?|\n)[^\r\n]*\s+(ascii|binary)\s")
_DTYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4"},
    **{
        f"vtktype{kind}{bits}": f"{kind}{bits}"
        for kind in ("int", "uint")
        for bits in (8, 16, 32, 64)
    },
    **{"vtktypefloat32": "f4", "vtktypefloat64": "f8"},
}
#: Attributes whose line is a keyword, a name and a type, with their numbers of components.
_COMPONENTS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}
_SURFACE_CELLS = {
    **{"VERTICES": "vertex", "LINES": "line"},
    **{"POLYGONS": "polygon", "TRIANGLE_STRIPS": "triangle"},
}


def read(path: Path) -> Contents:
    """The contents of a legacy VTK file."""
    data = read_bytes(path)
    header = _HEADER.match(data)
    if not header:
        raise ValueError(
            f"expected '# vtk DataFile', a title, and ASCII or BINARY, got {quoted(data[:80])}"
        )
    if header[1].upper() == b"BINARY":
        return _Sections(Cursor(data, ">", header.end())).read()
    text = plain_lines(data[header.end() :])
    contents = _Sections(Cursor(text)).read()
    check_last_number(text)
    return contents


class _Line:
    """The words of a line that opens a section."""

    def __init__(self, text: bytes) -> None:
        self.text, self.words = text, text.split()
        self.keyword = decode(self.words[0].upper()) if text else ""

    def word(self, place: int) -> str:
        if place >= len(self.words):
            raise ValueError(f"the line {quoted(self.text)} is incomplete; the file is truncated")
        return decode(unquote_to_bytes(self.words[place]))

    def count(self, place: int) -> int:
        return tokens.integers(self.word(place).encode(), 1, f"a count in {quoted(self.text)}")[0]


class _Sections:
    """Walks the sections of a file."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        #: The components of the array last read, each of which its metadata may name.
        self.components = 0

    def read(self) -> Contents:
        points, cells, types = np.empty((0, 3)), None, np.empty(0, int)
        surface: Counter[str] = Counter()
        data: dict[str, np.ndarray] = {}
        rows, of_cells = 0, False
        while (line := self._line()).text:
            if line.keyword == "DATASET":
                if line.word(1).upper() not in ("UNSTRUCTURED_GRID", "POLYDATA"):
                    raise ValueError(
                        f"it holds a {line.word(1)} of hexahedron or quad cells, "
                        "expected an UNSTRUCTURED_GRID of tetrahedra"
                    )
            elif line.keyword == "POINTS":
                points = self._array(line.count(1), 3, line.word(2), "points")
            elif line.keyword == "CELLS":
                cells = self._cells(line)
            elif line.keyword == "CELL_TYPES":
                types = self.cursor.take(line.count(1), "i4", "cell types")
            elif line.keyword in _SURFACE_CELLS:
                starts, ends = self._cells(line)[1]
                triangles = line.keyword == "POLYGONS" and (ends - starts == 3).all()
                surface["triangle" if triangles else _SURFACE_CELLS[line.keyword]] += len(starts)
            elif line.keyword in ("POINT_DATA", "CELL_DATA"):
                rows, of_cells = line.count(1), line.keyword == "CELL_DATA"
            else:
                arrays = self._attributes(line, rows)
                if of_cells:
                    data |= {name: values for name, values in arrays.items() if values.size}
        if cells is None:
            return Contents(points, stack([]), surface)
        return grid(points, *cells, types, data)

    def _line(self) -> _Line:
        while (line := _Line(self.cursor.line())).keyword == "METADATA" or line.keyword[:1] == "#":
            if line.keyword == "METADATA":
                self._skip_metadata()
        return line

    def _skip_metadata(self) -> None:
        """A blank line ends it, but may also stand for a component with no name."""
        while self.cursor.at < len(self.cursor.data) and (entry := self.cursor.raw_line()):
            for _ in range(self.components if entry == b"COMPONENT_NAMES" else 0):
                self.cursor.raw_line()

    def _optional(self, keyword: str) -> _Line | None:
        """The next line, if it starts with `keyword`; binary numbers may come in its place."""
        here = self.cursor.at
        if re.compile(rb"(?i)\s*%s\s" % keyword.encode()).match(self.cursor.data, here):
            return self._line()
        return None

    def _cells(self, line: _Line) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The list of nodes, and where each cell starts and ends in it."""
        count, size = line.count(1), line.count(2)
        if heading := self._optional("OFFSETS"):
            offsets = self._array(count, 1, heading.word(1), "cells").ravel()
            nodes = self._array(size, 1, self._line().word(1), "cells").ravel()
            return nodes, (offsets[:-1], offsets[1:])
        nodes = self.cursor.take(size, "i4", "cells").astype(np.int64)
        view, at, heads = nodes.data, 0, []
        while at < size:
            heads.append(at)
            at += 1 + abs(view[at])
        tokens.require_count(len(heads), count, "cells")
        starts = np.array(heads, np.int64) + 1
        return nodes, (starts, starts + nodes[starts - 1])

    def _attributes(self, line: _Line, rows: int) -> dict[str, np.ndarray]:
        """The arrays that `line` introduces."""
        colour = "unsigned_char" if self.cursor.order else "float"
        if line.keyword == "FIELD":
            return dict(self._field_array() for _ in range(line.count(2)))
        if line.keyword == "LOOKUP_TABLE":
            self._array(line.count(2), 4, colour, "colours")
            return {}
        if line.keyword == "SCALARS":
            width, dtype = line.count(3) if len(line.words) > 3 else 1, line.word(2)
            self._optional("LOOKUP_TABLE")
        elif line.keyword == "COLOR_SCALARS":
            colours = self._array(rows, line.count(2), colour, "colours")
            return {line.word(1): colours / 255 if self.cursor.order else colours}
        elif line.keyword == "TEXTURE_COORDINATES":
            width, dtype = line.count(2), line.word(3)
        elif line.keyword in _COMPONENTS:
            width, dtype = _COMPONENTS[line.keyword], line.word(2)
        else:
            raise ValueError(
                f"expected a keyword, got {quoted(line.text)}; "
                "the file is truncated or a count is wrong"
            )
        return {line.word(1): self._array(rows, width, dtype, f"values of {line.word(1)!r}")}

    def _field_array(self) -> tuple[str, np.ndarray]:
        line = self._line()
        if line.keyword == "NULL_ARRAY":
            return "", np.empty(0)
        name = line.word(0)
        return name, self._array(line.count(2), line.count(1), line.word(3), f"values of {name!r}")

    def _array(self, rows: int, width: int, dtype: str, what: str) -> np.ndarray:
        """An array of shape (rows, width); an empty one in place of strings."""
        self.components, count, dtype = width, rows * width, dtype.lower()
        if dtype in ("string", "utf8_string"):
            for _ in range(count):
                self._skip_string()
            return np.empty(0)
        if dtype == "bit" and self.cursor.order:
            values = np.unpackbits(self.cursor.take(math.ceil(count / 8), "u1", what), count=count)
        elif dtype in _DTYPES or dtype == "bit":
            values = self.cursor.take(count, _DTYPES.get(dtype, "u1"), what)
        else:
            raise ValueError(f"its {what} have the unknown type {dtype!r}")
        return values.reshape(rows, width)

    def _skip_string(self) -> None:
        if not self.cursor.order:
            self.cursor.raw_line()
            return
        # The two highest bits tell how many bytes the length takes.
        (first,) = self.cursor.integers(1, "u1", "strings")
        rest = self.cursor.integers((7, 3, 1, 0)[first >> 6], "u1", "strings")
        self.cursor.take(int.from_bytes(bytes([first & 63, *rest])), "u1", "strings")
