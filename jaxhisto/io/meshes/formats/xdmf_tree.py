"""The XML of an XDMF file, with its includes and references followed."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from jaxhisto.io.meshes.markup import parse_xml
from jaxhisto.io.meshes.text import named_in, read_bytes

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_DEEPEST = 32


class Tree:
    """An XDMF document, and those that it includes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Each file read so far, as an element whose only child is its root.
        self.documents: dict[Path, Element] = {}
        self._home: dict[Element, Path] = {}
        self.root = self._document(path)[0]
        if self.root.tag != "Xdmf":
            raise ValueError(f"its root is <{self.root.tag}>, expected <Xdmf>")

    def children(self, element: Element, tag: str) -> list[Element]:
        """The children with that tag, wherever they are written."""
        found = (target for child in element for target in self._targets(child, 0))
        return [child for child in found if child.tag == tag]

    def everything(self) -> Iterator[Element]:
        """Every element of every document."""
        paths = [self.path]
        for path in paths:
            for element in self._document(path).iter():
                if _is_include(element) and (file := self._file_of(element)) not in paths:
                    paths.append(file)
                yield element

    def _document(self, path: Path) -> Element:
        if path not in self.documents:
            self.documents[path] = document = Element("document")
            document.append(parse_xml(read_bytes(path)))
            self._home |= dict.fromkeys(document.iter(), path)
        return self.documents[path]

    def _file_of(self, include: Element) -> Path:
        home, name = self._home[include], include.get("href")
        return named_in(home, name).resolve() if name else home

    def _targets(self, element: Element, depth: int) -> list[Element]:
        """What `element` stands for: itself, unless it is an include or a reference."""
        if _is_include(element):
            file, pointer = self._file_of(element), element.get("xpointer", "/*")
        elif pointer := element.get("Reference", ""):
            file, pointer = (
                self._home[element],
                (element.text or "") if pointer == "XML" else pointer,
            )
        else:
            return [element]
        if depth > _DEEPEST:
            raise ValueError(f"its reference {pointer.strip()!r} leads back to itself")
        found = _select(self._document(file), pointer.strip())
        return list(dict.fromkeys(end for each in found for end in self._targets(each, depth + 1)))


def _is_include(element: Element) -> bool:
    return element.tag.endswith("}include")


def _select(document: Element, pointer: str) -> list[Element]:
    """The elements at an XPath. ElementTree's own subset lacks what FEniCS writes."""
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer)
    if places := re.fullmatch(r"element\(([/\d]+)\)", pointer):
        path = re.sub(r"\d+", r"*[\g<0>]", places[1])
    found = [] if _STEP.sub("", path) else [document]
    for slashes, tag, tests in _STEP.findall(path):
        parents = found if slashes == "/" else [inner for outer in found for inner in outer.iter()]
        found = []
        for parent in dict.fromkeys(parents):
            chosen = [child for child in parent if tag in ("*", child.tag)]
            for test in re.findall(r"\[([^\]]*)\]", tests):
                chosen = _passing(chosen, test.strip())
            found += chosen
    if not found:
        raise ValueError(f"its reference {pointer!r} leads nowhere")
    return found


def _passing(elements: list[Element], test: str) -> list[Element]:
    if test.isdigit():
        return elements[int(test) - 1 : int(test)]
    if match := re.fullmatch(r"""@(\w+)\s*=\s*(["'])(.*)\2""", test):
        return [element for element in elements if element.get(match[1]) == match[3]]
    return [element for element in elements if element.tag in re.findall(r"self::(\w+)", test)]
