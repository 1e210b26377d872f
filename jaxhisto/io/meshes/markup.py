"""XML as people save it."""

from xml.etree import ElementTree

from jaxhisto.io.meshes.text import decode


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root element. Editors re-encode a file without changing the encoding it declares."""
    try:
        return ElementTree.fromstring(decode(data).lstrip().removesuffix("\x1a"))
    except ElementTree.ParseError as error:
        raise ValueError(f"it is truncated, or is not XML ({error})") from None


def required(element: ElementTree.Element, tag: str) -> ElementTree.Element:
    """The child of `element` with that tag."""
    child = element.find(tag)
    if child is None:
        raise ValueError(f"its <{element.tag}> has no {tag}")
    return child
