"""HTML and SVG built as a tree, so that text can only ever be text."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, tostring

Child = Element | str | Iterable["Child"] | None


def tag(name: str, /, *children: Child, **attributes: str | float) -> Element:
    """`class_` stands for `class`, and `stroke_width` for `stroke-width`.

    >>> html(tag("p", "a < b", tag("b", "!"), class_="note"))
    '<p class="note">a &lt; b<b>!</b></p>'
    """
    element = Element(name)
    for key, value in attributes.items():
        text = value if isinstance(value, str) else f"{round(value, 2):g}"
        element.set(key.rstrip("_").replace("_", "-"), text)
    _append(element, children)
    return element


def html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def _append(parent: Element, child: Child) -> None:
    if isinstance(child, Element):
        parent.append(child)
    elif isinstance(child, str):
        if len(parent):
            parent[-1].tail = (parent[-1].tail or "") + child
        else:
            parent.text = (parent.text or "") + child
    elif child is not None:
        for each in child:
            _append(parent, each)
