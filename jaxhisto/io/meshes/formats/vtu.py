"""VTK's XML unstructured grids, in one file or several. meshio decodes the arrays.

Its own walk through the file keeps only the last piece's cells, and can confuse raw arrays.
"""

import base64
import re
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from meshio.vtu._vtu import VtuReader, vtu_to_numpy_type

from jaxhisto.io.meshes import tokens
from jaxhisto.io.meshes.contents import Contents, in_space, join
from jaxhisto.io.meshes.formats.vtk_cells import grid
from jaxhisto.io.meshes.markup import parse_xml, required
from jaxhisto.io.meshes.text import named_in, read_bytes

_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")


def read(path: Path) -> Contents:
    """The contents of a VTU file, or of all that a PVTU file lists."""
    return join([piece for file in sources(path) for piece in _pieces(file)])


def sources(path: Path) -> list[Path]:
    """The files that hold the pieces."""
    if path.suffix.lower() != ".pvtu":
        return [path]
    listing = required(parse_xml(read_bytes(path)), "PUnstructuredGrid")
    return [named_in(path, piece.get("Source", "")) for piece in listing.iter("Piece")]


def _pieces(path: Path) -> list[Contents]:
    data, appended = read_bytes(path), b""
    if match := _APPENDED.search(data):  # raw bytes are not XML, so they are cut out first
        end = data.rfind(b"</AppendedData>")
        if end < 0:
            raise ValueError(f"the appended data of {path.name} never ends; it is truncated")
        data, appended = data[: match.end(1)] + data[end:], data[match.end() : end]
    root = parse_xml(data)
    if root.get("type") != "UnstructuredGrid":
        raise ValueError(f"it holds a {root.get('type', root.tag)}, expected an UnstructuredGrid")
    arrays = _Arrays(root, appended)
    pieces = required(root, "UnstructuredGrid").findall("Piece")
    return [_piece(piece, arrays) for piece in pieces if _count(piece, "NumberOfCells")]


def _piece(piece: Element, arrays: "_Arrays") -> Contents:
    n_cells, cells = _count(piece, "NumberOfCells"), required(piece, "Cells")
    points = arrays.table(required(piece, "Points/DataArray"), _count(piece, "NumberOfPoints"))
    nodes, ends, types = (
        required(cells, f"DataArray[@Name='{name}']")
        for name in ("connectivity", "offsets", "types")
    )
    offsets = np.append(0, arrays.table(ends, n_cells).astype(np.int64))
    data = {
        array.get("Name", ""): arrays.table(array, n_cells)
        for array in piece.iterfind("CellData/DataArray")
        if array.get("type") in vtu_to_numpy_type
    }
    bounds = offsets[:-1], offsets[1:]
    return grid(in_space(points), arrays.flat(nodes), bounds, arrays.flat(types), data)


def _count(element: Element, name: str, default: str = "") -> int:
    return tokens.integers((element.get(name) or default).encode(), 1, f"a count in {name}")[0]


class _Arrays(VtuReader):
    """meshio's decoder, apart from its walk through the file."""

    def __init__(self, root: Element, appended: bytes) -> None:
        self.header_type = root.get("header_type", "UInt32")
        self.byte_order = root.get("byte_order", "LittleEndian")
        self.compression = root.get("compressor") or None
        self._raw = root.find("AppendedData[@encoding='raw']") is not None
        self._appended = appended
        offsets = {_count(array, "offset") for array in root.iterfind(".//*[@format='appended']")}
        self._ends = dict(pairwise([*sorted(offsets), len(appended)]))

    def table(self, array: Element, rows: int) -> np.ndarray:
        """An array of shape (rows, components)."""
        values, width = self.flat(array), _count(array, "NumberOfComponents", "1")
        tokens.require_count(
            len(values), rows * width, f"values of {array.get('Name', 'Points')!r}"
        )
        return values.reshape(rows, width)

    def flat(self, array: Element) -> np.ndarray:
        """All the numbers of an array."""
        if array.get("type") not in vtu_to_numpy_type:
            raise ValueError(f"an array has the unknown type {array.get('type')!r}")
        dtype = vtu_to_numpy_type[array.get("type")]
        # ParaView puts information keys before or after the numbers.
        encoded = "".join([array.text or "", *(key.tail or "" for key in array)]).encode()
        if array.get("format", "ascii") == "ascii":
            return tokens.numbers(encoded, dtype)
        if array.get("format") == "appended":
            start = _count(array, "offset")
            encoded = self._appended[start : self._ends[start]]
            encoded = self._as_base64(encoded) if self._raw else encoded
        encoded = encoded.translate(None, b" \t\r\n")
        if self.compression is None:
            return self.read_uncompressed_binary(encoded, dtype)
        if self.compression not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise ValueError(
                f"it uses {self.compression}; save it with ZLib, LZMA or no compressor"
            )
        return self.read_compressed_binary(encoded, dtype)

    def _as_base64(self, raw: bytes) -> bytes:
        """Raw bytes as VTK would have encoded them: the sizes of compressed blocks apart."""
        size = vtu_to_numpy_type[self.header_type].itemsize
        blocks = int.from_bytes(raw[:size], "big" if self.byte_order == "BigEndian" else "little")
        header = size * (3 + blocks) if self.compression else 0
        return base64.b64encode(raw[:header]) + base64.b64encode(raw[header:])
