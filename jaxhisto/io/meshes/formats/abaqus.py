"""Abaqus and CalculiX input decks.

meshio knows nothing of parts, instances or coordinate systems, and keeps only the last *NODE.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from jaxhisto.io.meshes import includes, numbering, tokens
from jaxhisto.io.meshes.contents import Contents, join, stack
from jaxhisto.io.meshes.frames import Frame, axes_along
from jaxhisto.io.meshes.text import decode, quoted, read_text
from jaxhisto.io.meshes.truncation import check_last_number

_INPUT = rb"""input[ \t]*=[ \t]*("[^"\n]*"|[^,\n]*)"""
_INCLUDE = re.compile(
    rb"""(?i)\n[ \t]*\*[ \t]*include[ \t]*,\s*input[ \t]*=[ \t]*(?:"([^"\n]*)"|([^,\n]*)).*"""
)
_DATA_FILE = re.compile(rb"(?i)(\n[ \t]*\*[ \t]*(?:node|element)[ \t]*(?:,.*)?),\s*%s(.*)" % _INPUT)
#: A keyword line goes on after a final comma, if parameters follow.
_KEYWORD = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)")
_CLOSING = re.compile(rb"(?i)\n\*\* *end\b.*\s*\Z")
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_SOLID = re.compile(r"(?:[A-Z]*C3D|Q3D|COH3D|COD3D|GK3D(?![24])|CIN3D|SC|CSS)(\d+)[A-Z]*\d?")
_SOLIDS = {
    **{4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid"},
    **{6: "wedge", 15: "wedge", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"},
}
#: The element types that fill no volume, by the start of their names.
_FLAT = {
    "triangle": r"(?:D?S|STRI|CP[SE]G?|CG?AX|[RMF]3D|SFM3D|[AD]C2D|[AD]CAX)[36]",
    "quad": r"(?:D?S|CP[SE]G?|CG?AX|[RMF]3D|SFM3D|[AD]C2D|[AD]CAX)[489]",
    "line": r"T[23]D|B[23]|RB?[23]D2|PIPE|ELBOW|FRAME|[AD]C1D|SAX|RAX|CONN",
    "structural": r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|JOINT|D?GAP|DCOUP|ITT|ASI|PC3D|GK3D[24]",
}


@dataclass
class _Body:
    """The nodes and elements that share one numbering: a part, an instance or the whole model."""

    labels: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    tetrahedra: list[np.ndarray] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    #: The system in which further nodes are given.
    frame: Frame = field(default_factory=Frame)

    def copy(self) -> "_Body":
        return _Body([*self.labels], [*self.points], [*self.tetrahedra], self.others.copy())

    def add_nodes(self, options: dict[str, str], text: bytes) -> None:
        if gap := re.search(rb",[ \t]*,[ \t,]*[^\s,].*", text):
            raise ValueError(f"a node lacks a coordinate before {quoted(gap[0])}")
        values, starts, lengths = tokens.rows(text.replace(b",", b" "), float)
        width = 3 if (lengths == 3).all() else 4
        tokens.require_lengths(lengths, np.isin(lengths, (width, 7)), "*NODE", width)
        local = np.zeros((len(starts), 3))
        local[:, : width - 1] = values[starts[:, None] + np.arange(1, width)]
        kind = options.get("SYSTEM", "R")[:1]
        if kind == "S":  # Abaqus gives the azimuth, then the elevation
            local = np.column_stack([local[:, 0], 90 - local[:, 2], local[:, 1]])
        self.labels.append(numbering.whole_numbers(values[starts]))
        self.points.append(self.frame._replace(kind=kind).to_global(local))

    def add_elements(self, options: dict[str, str], text: bytes) -> None:
        name = options.get("TYPE", "untyped")
        text = text.replace(b",", b" ")
        solid = _SOLID.fullmatch(name)
        if not solid or int(solid[1]) not in _SOLIDS:
            kind = next((kind for kind, start in _FLAT.items() if re.match(start, name)), name)
            self.others[kind] += len(tokens.row_lengths(text))
            return
        kind, width = _SOLIDS[int(solid[1])], 1 + int(solid[1])
        if kind != "tetra":
            self.others[kind] += math.ceil(len(tokens.word_starts(text)) / width)
            return
        values, starts, lengths = tokens.rows(text, int)
        # An element may span lines, but each starts a line of its own.
        right = starts % width + lengths <= width
        right[:-1] &= right[1:] | (lengths[1:] > width)  # blame the short row, not the next
        right[-1:] &= len(values) % width == 0
        tokens.require_lengths(lengths, right, f"*ELEMENT, TYPE={name}", width)
        self.tetrahedra.append(values.reshape(-1, width)[:, 1:])

    def contents(self, placement: Frame) -> Contents:
        labels = np.concatenate([np.empty(0, np.int64), *self.labels])
        points = np.concatenate([np.empty((0, 3)), *self.points])
        tetrahedra = numbering.by_label(stack(self.tetrahedra), labels, points)
        return Contents(placement.to_global(points), tetrahedra, self.others)


def read(path: Path) -> Contents:
    """The contents of a deck, with each instance in its place."""
    text = includes.expand(path, _INCLUDE, _clean)[0]
    model = body = _Body()
    parts: dict[str, _Body] = {}
    instances: list[tuple[_Body, Frame]] = []
    unclosed: list[str] = []
    keyword, rows, assembled = "", b"", False
    for keyword, options, rows in _blocks(text):
        if keyword == "NODE":
            body.add_nodes(options, rows)
        elif keyword == "ELEMENT":
            body.add_elements(options, rows)
        elif keyword == "SYSTEM":
            body.frame = _system(rows)
        elif keyword == "PART":
            body = parts[options.get("NAME", "")] = _Body()
        elif keyword == "INSTANCE":
            if (name := options.get("PART", "")) not in parts:
                raise ValueError(f"an instance names the part {name!r}, which is never defined")
            body = parts[name].copy()
            instances.append((body, _placement(rows)))
        elif keyword in _GENERATORS:
            raise ValueError(f"it makes its mesh with *{keyword}; export it with every node listed")
        if keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(keyword)
        elif unclosed and keyword == "END" + unclosed[-1]:
            body, assembled = model, unclosed.pop() == "ASSEMBLY"
    if not keyword:
        raise ValueError(f"expected Abaqus keywords such as *NODE, got {quoted(text[:80])}")
    if unclosed:
        raise ValueError(f"its *{unclosed[-1]} never ends; it is truncated")
    placed = instances or [(part, Frame()) for part in parts.values()]
    contents = join([part.contents(frame) for part, frame in [*placed, (model, Frame())]])
    if parts and not instances:
        contents.notes.append("no assembly places its parts, so each stays where it is defined")
    closed = assembled or keyword.startswith("END") or _CLOSING.search(read_text(path)[-200:])
    if not closed and (keyword in ("NODE", "ELEMENT") or not rows):
        contents.missing_end = "** END"
        contents.ends_in_cell = keyword == "ELEMENT" and text[-1:].isdigit()
        check_last_number(text)
    return contents


def sources(path: Path) -> list[Path]:
    """The files that the deck includes."""
    return includes.expand(path, _INCLUDE, _clean)[1]


def _clean(text: bytes) -> bytes:
    """The text less comments, with each INPUT= of nodes or elements turned into an *INCLUDE."""
    text = re.sub(rb"\n[ \t]*\*\*.*", b"", text)
    return _DATA_FILE.sub(rb"\1\3\n*INCLUDE,INPUT=\2", text)


def _blocks(text: bytes) -> Iterator[tuple[str, dict[str, str], bytes]]:
    """Each keyword, its parameters and its data lines. Case and blanks do not count."""
    parts = _KEYWORD.split(text)
    for line, rows in zip(parts[1::2], parts[2::2], strict=True):
        squeezed = re.sub(r"\s", "", decode(line).upper())
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', squeezed) or ["*"]
        pairs = (word.replace('"', "").partition("=") for word in words)
        yield keyword, {name: value for name, _, value in pairs}, rows


def _lines(text: bytes, *widths: int) -> list[np.ndarray]:
    """Up to one row of reals for each of `widths`, with zero for what is left blank."""
    lines = [line.split(b",") for line in text.split(b"\n") if line.strip()]
    fields = (
        [word.strip() or b"0" for word in (line + [b""] * width)[:width]]
        for line, width in zip(lines, widths, strict=False)
    )
    return [tokens.numbers(b" ".join(words), float, len(words)) for words in fields]


def _placement(text: bytes) -> Frame:
    """An instance's translation, followed by its rotation about an axis through two points."""
    shift, *turn = _lines(text, 3, 7) or [np.zeros(3)]
    if not turn or not turn[0][6]:
        return Frame(shift)
    start, axis, angle = turn[0][:3], turn[0][3:6] - turn[0][:3], turn[0][6]
    if not axis.any():
        raise ValueError("an instance is rotated about an axis of no length")
    axes = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True).as_matrix().T
    return Frame(start + (shift - start) @ axes, axes)


def _system(text: bytes) -> Frame:
    """The frame of *SYSTEM: an origin, a point on the first axis, one in the first plane."""
    first, *second = _lines(text, 6, 3) or [np.zeros(6)]
    origin, along = first[:3], first[3:] - first[:3]
    if second:
        return Frame(origin, axes_along(along, second[0] - origin))
    if len(text.replace(b",", b" ").split()) <= 3:
        return Frame(origin)
    along[2] = 0
    return Frame(origin, axes_along(along, np.cross([0, 0, 1], along)))
