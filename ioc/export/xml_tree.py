"""XML built as a tree, so that text stays text."""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ioc.export.site import NOTICE


def element(tag: str, attributes: dict[str, str] | None = None, /, **children: Any) -> Element:
    """Each keyword becomes a child that holds a value, an element, or a list of elements."""
    parent = Element(tag, attributes or {})
    for name, content in children.items():
        child = ElementTree.SubElement(parent, name)
        if isinstance(content, Element):
            child.append(content)
        elif isinstance(content, list):
            child.extend(content)
        else:
            child.text = str(content).lower() if isinstance(content, bool) else str(content)
    return parent


def document(root: Element) -> str:
    ElementTree.indent(root)
    body = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {NOTICE} -->\n{body}\n'
