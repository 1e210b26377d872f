"""Nastran bulk data, in small, large and free fields.

meshio ignores coordinate systems and includes, and misreads continued cards.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxhisto.io.meshes import includes, numbering, tokens
from jaxhisto.io.meshes.contents import Contents
from jaxhisto.io.meshes.frames import Frame, axes_along
from jaxhisto.io.meshes.text import decode, quoted
from jaxhisto.io.meshes.truncation import check_last_number

_INCLUDE = re.compile(rb"""(?i)\n[ \t]*include[ \t]*(?:'([^']*)'|"([^"]*)"|[ \t](\S+)).*""")
#: A card's further lines start with a mark, or leave the first field blank.
_CARD = rb"\n( {0,7}%s(?![A-Z0-9]).*(?:\n(?:[+*]| *[,\t]| {8}).*)*)"
_OTHER_CELLS = {
    **{"CHEX": "hexahedron", "CIHEX": "hexahedron", "CPENT": "wedge", "CPYR": "pyramid"},
    **{"CTRI": "triangle", "CQUAD": "quad", "CBAR": "line", "CBEAM": "line", "CROD": "line"},
}
_SMALL, _LARGE = struct.Struct("8x" + "8s" * 8), struct.Struct("8x" + "16s" * 4)


def read(path: Path) -> Contents:
    """The contents of a deck, with all nodes in the basic coordinate system."""
    text = includes.expand(path, _INCLUDE, _clean)[0].upper()
    text, closed, _ = text.partition(b"\nENDDATA")
    if start := re.search(rb"\n *BEGIN +BULK *(?=\n|\Z)", text):
        text = text[start.end() :]
    if odd := re.search(rb"\n *(BEGIN +(?:SUPER|BULK +\w+ *=|MODULE).*|=.*)", text):
        raise ValueError(
            f"it has the line {quoted(odd[1])}; export it as one model, with every card in full"
        )
    if lone := re.search(rb"\n {0,3}GRID\*.*+(?!\n[*+ ,])", text):
        raise ValueError(
            f"{quoted(lone[0])} lacks its second line; the file is truncated or unsorted"
        )
    others: Counter[str] = Counter()
    names = re.findall(rb"\n {0,7}(%s|CTET(?!RA_?\b)\w*)" % "|".join(_OTHER_CELLS).encode(), text)
    for name, count in Counter(names).items():
        others[_OTHER_CELLS.get(decode(name), decode(name))] += count
    nodes, cells = _reals(text, b"GRID", 5), _tetrahedra(text)
    if not len(nodes):
        raise ValueError("it has no Nastran GRID cards; it is truncated or holds no bulk data")
    systems = _Systems(text, nodes)
    points = systems.points()
    tetrahedra = np.where(cells[:, 2:] == 0, cells[:, 2:3], cells[:, 2:])
    if (cells[:, 2:6] == 0).any():
        cell = cells[(cells[:, 2:6] == 0).any(axis=1)][0, 0]
        raise ValueError(f"CTETRA {cell} lacks a corner; the file is truncated or damaged")
    tetrahedra = numbering.by_label(tetrahedra, systems.labels, points)
    # A blank property is the cell's own number.
    data = {"nastran:ref": np.where(cells[:, 1] == 0, cells[:, 0], cells[:, 1])}
    contents = Contents(points, tetrahedra, others, data, systems.notes)
    if not closed:
        _judge_ending(text, contents)
    return contents


def sources(path: Path) -> list[Path]:
    """The files that the deck includes."""
    return includes.expand(path, _INCLUDE, _clean)[1]


def _clean(text: bytes) -> bytes:
    """The text less comments and blank lines."""
    text = re.sub(rb"\$.*", b" ", text)
    text = re.sub(rb"\n(?:[ \t]*|//.*|#.*)(?=\n)", b"", text)
    return re.sub(rb"(?i)\n[ \t]+ENDDATA", b"\nENDDATA", text)


def _judge_ending(text: bytes, contents: Contents) -> None:
    """Without ENDDATA, a file that stops among its nodes or cells may have been cut."""
    *_, previous, last = [b"", b"", *re.findall(_CARD % rb"[A-Z]\w*", text[-4096:])]
    if any(card.lstrip().startswith((b"GRID", b"CTETRA")) for card in (previous, last)):
        contents.missing_end = "ENDDATA"
    if text[-1:] != b"\n" and last.lstrip().startswith(b"GRID"):
        if not b"".join(_fields(last)[4:5]).strip():
            raise ValueError(f"it stops within {quoted(last)}; it is truncated")
        check_last_number(text)
    contents.ends_in_cell = last.lstrip().startswith(b"CTETRA") and text[-1:].isdigit()


def _fields(card: bytes) -> list[bytes]:
    """The data fields of a card, over all its lines."""
    fields: list[bytes] = []
    for line in card.split(b"\n"):
        if b"," in line[:72]:
            head, *words = line.split(b",")
            count = 4 if b"*" in head else 8
            if len(words) > count and not re.match(
                rb" *[+-]?[\d.]+.*,|\s*\d", b",".join(words[count:])
            ):
                del words[count]  # the mark that leads to the next line
            fields += words + [b""] * (count - len(words))
        else:
            line = line.expandtabs(8).ljust(72)
            fields += (_LARGE if b"*" in line[:8] else _SMALL).unpack_from(line)
    return fields


def _rows(text: bytes, name: bytes, width: int, blank: bytes) -> Iterator[bytes]:
    """The first `width` fields of each such card, as a line of words."""
    padding = [b""] * width
    for card in re.findall(_CARD % name, text):
        yield b" ".join([field.strip() or blank for field in (_fields(card) + padding)[:width]])


def _table(words: bytes, dtype: type, name: bytes, width: int) -> np.ndarray:
    lengths, what = tokens.row_lengths(words), f"the {decode(name)} cards"
    tokens.require_lengths(lengths, lengths == width, what, width)
    return tokens.numbers(words, dtype, len(lengths) * width).reshape(-1, width)


def _reals(text: bytes, name: bytes, width: int) -> np.ndarray:
    """The fields of each such card, NaN where blank. An exponent needs no E: 1.5-3."""
    words = b"\n".join(_rows(text, name, width, b"NAN"))
    words = re.sub(rb"\+(?<=[\d.]\+)", b"E+", re.sub(rb"-(?<=[\d.]-)", b"E-", words))
    return _table(words, float, name, width)


def _tetrahedra(text: bytes) -> np.ndarray:
    """Each cell's number, property and nodes, with zero for a blank."""
    cells = _table(b"\n".join(_rows(text, b"CTETRA", 12, b"0")), int, b"CTETRA", 12)
    return cells if cells[:, 6:].any() else cells[:, :6]


class _Systems:
    """The coordinate systems of a deck, which may be defined in one another or by nodes."""

    def __init__(self, text: bytes, nodes: np.ndarray) -> None:
        default = np.nan_to_num(_reals(text, b"GRDSET", 2)[:, 1]).max(initial=0)
        self.labels = numbering.whole_numbers(nodes[:, 0])
        self.notes: list[str] = []
        self._system_of = numbering.whole_numbers(np.nan_to_num(nodes[:, 1], nan=default))
        self._local = np.where(np.isnan(nodes[:, 2:]), 0, nodes[:, 2:])
        self._frames: dict[int, Frame | None] = {0: Frame()}
        #: By number: the card's name and its further fields.
        self._cards: dict[int, tuple[str, np.ndarray]] = {}
        if b"CORD" not in text:
            return
        for name in ("CORD2R", "CORD2C", "CORD2S", "CORD1R", "CORD1C", "CORD1S"):
            by_nodes = name[4] == "1"  # such a card may hold two systems
            rows = np.nan_to_num(_reals(text, name.encode(), 8 if by_nodes else 11))
            for row in rows.reshape(-1, 4) if by_nodes else rows:
                self._cards[int(row[0])] = name, row[1:]
        for name in ("CORD3G", "CORD3R", "CORD4R"):
            self._cards |= {int(row[0]): (name, row) for row in _reals(text, name.encode(), 1)}

    def points(self) -> np.ndarray:
        """All nodes in the basic system, shape (nodes, 3)."""
        points = self._local.copy()
        for number in np.unique(self._system_of[self._system_of != 0]).tolist():
            chosen = self._system_of == number
            points[chosen] = self._frame(number).to_global(self._local[chosen])
        return points

    def _frame(self, number: int) -> Frame:
        if number not in self._frames:
            self._frames[number] = None
            self._frames[number] = self._build(number)
        if (frame := self._frames[number]) is None:
            raise ValueError(f"coordinate system {number} is defined in terms of itself")
        return frame

    def _build(self, number: int) -> Frame:
        if number not in self._cards:
            self.notes.append(f"coordinate system {number} is never defined; it is taken as global")
            return Frame()
        name, fields = self._cards[number]
        if name[4] == "2":
            a, b, c = self._frame(int(fields[0])).to_global(fields[1:].reshape(3, 3))
        elif name[4] == "1":
            nodes = numbering.by_label(numbering.whole_numbers(fields), self.labels, self._local)
            a, b, c = (
                self._frame(int(self._system_of[k])).to_global(self._local[k]) for k in nodes
            )
        else:
            raise ValueError(f"it gives nodes in a {name} system; export them in the basic one")
        # The second point lies on the z axis, and the third in the xz plane.
        return Frame(a, axes_along(b - a, c - a)[[1, 2, 0]], name[5])
