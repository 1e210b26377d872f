"""SU2's text format. meshio reads each zone, once it is checked and tidied."""

import re
import tempfile
from collections import Counter
from pathlib import Path

import meshio

from jaxhisto.io.meshes import numbering, tokens
from jaxhisto.io.meshes.contents import Contents, in_space, join, stack
from jaxhisto.io.meshes.text import decode, quoted, read_text
from jaxhisto.io.meshes.truncation import check_last_number

_KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z_]\w*)[ \t]*=(.*)")


def read(path: Path) -> Contents:
    """The contents of an SU2 file, all zones together."""
    text = re.sub(rb"%.*", b" ", read_text(path))
    parts = _KEYWORD.split(b"\n" + text)
    zones: list[dict[str, bytes]] = []
    claimed: Counter[str] = Counter()
    found: Counter[str] = Counter()
    for name, value, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        keyword = decode(name).upper()
        found[keyword] += 1
        if keyword in ("NDIME", "NELEM", "NPOIN", "NZONE", "NMARK", "MARKER_ELEMS"):
            count = tokens.integers(value, 1, f"a count after {keyword}")[0]
            claimed[keyword] += count
        if keyword in ("NELEM", "NPOIN", "MARKER_ELEMS"):
            lengths = tokens.row_lengths(body)
            tokens.require_count(len(lengths), count, f"rows under {keyword}")
            # Rows of points are alike, and so are those of cells that are all tetrahedra.
            if keyword == "NPOIN" or not re.search(rb"\n[ \t]*(?!10\s)\d", body):
                tokens.common_length(lengths, keyword, least=2 if keyword == "NPOIN" else 5)
        if keyword in ("NDIME", "NELEM", "NPOIN"):
            if not zones or keyword in zones[-1]:
                zones.append({})
            rows = b"" if keyword == "NDIME" else re.sub(rb"\n\s*\n", b"\n", body).strip() + b"\n"
            zones[-1][keyword] = b"%s= %d\n%s" % (keyword.encode(), count, rows) if count else b""
    if not zones:
        raise ValueError(f"expected SU2's NDIME=, got {quoted(text[:80])}")
    tokens.require_count(found["MARKER_ELEMS"], claimed["NMARK"], "markers")
    tokens.require_count(len(zones), claimed["NZONE"] or len(zones), "zones")
    check_last_number(text)
    contents = join([_zone(sections) for sections in zones])
    contents.ends_in_cell = keyword == "NELEM" and text[-1:].isdigit()
    return contents


def _zone(sections: dict[str, bytes]) -> Contents:
    keywords = ("NDIME", "NPOIN", "NELEM")
    if lacking := [keyword for keyword in keywords if not sections.get(keyword)]:
        raise ValueError(f"it has no {' or '.join(lacking)}; it is truncated or holds no mesh")
    with tempfile.TemporaryDirectory() as folder:  # meshio reads numbers from real files only
        tidy = Path(folder) / "zone.su2"
        tidy.write_bytes(b"".join(sections[keyword] for keyword in keywords))
        mesh = meshio.su2.read(tidy)
    tetrahedra = stack([block.data for block in mesh.cells if block.type == "tetra"])
    others = Counter({block.type: len(block) for block in mesh.cells if block.type != "tetra"})
    points = in_space(mesh.points)
    return Contents(points, numbering.from_first(tetrahedra, len(points)), others)
