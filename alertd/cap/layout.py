"""Puts a parsed document into CAP's shape, so that the reader has only values to think about.

After `tidy`, every element has its plain CAP 1.2 name and sits in the block where it belongs.
Signatures are gone: they do not cover their own content, so nothing in one may be believed.
"""

import re

from lxml import etree

from alertd.cap.notes import Notes, refusal
from alertd.cap.values import shown
from alertd.cap.xml import SIGNATURE, Element, local_name, namespace, text_of

CAP_1_2 = "urn:oasis:names:tc:emergency:cap:1.2"
VERSIONS = {
    CAP_1_2: "1.2",
    "urn:oasis:names:tc:emergency:cap:1.1": "1.1",
    "urn:oasis:names:tc:emergency:cap:1.0": "1.0",
    "http://www.incident.com/cap/1.0": "1.0",
}

# The children of each block, in the standard's order. Only CAP 1.0 has <password>; it is never read.
_PAIR = ("valueName", "value")
_CHILDREN = {
    "alert": (
        "identifier", "sender", "sent", "status", "msgType", "password", "source", "scope",
        "restriction", "addresses", "code", "note", "references", "incidents", "info",
    ),
    "info": (
        "language", "category", "event", "responseType", "urgency", "severity", "certainty", "audience",
        "eventCode", "effective", "onset", "expires", "senderName", "headline", "description",
        "instruction", "web", "contact", "parameter", "resource", "area",
    ),
    "resource": ("resourceDesc", "mimeType", "size", "uri", "derefUri", "digest"),
    "area": ("areaDesc", "polygon", "circle", "geocode", "altitude", "ceiling"),
    "eventCode": _PAIR,
    "parameter": _PAIR,
    "geocode": _PAIR,
}  # fmt: skip
_HOME = {child: block for block, children in _CHILDREN.items() for child in children if children != _PAIR}
_NAMES = {name.lower(): name for name in ("alert", *_HOME, *_PAIR)}

# What a message is and who may see it count only in their proper place.
_FIXED = {"identifier", "sender", "sent", "status", "msgType", "scope"}
_DECISIVE = {"info", "area", "polygon", "circle", "geocode"}
_PROSE = {"note", "headline", "description", "instruction", "contact", "areaDesc", "resourceDesc", "value"}
_COORDINATES = re.compile(r"\d[\s,]+[-+]?\d+\.\d")


def tidy(root: Element, notes: Notes) -> str:
    """Rearrange the tree in place, and return its CAP version."""
    home = namespace(root)
    if local_name(root).lower() != "alert":
        raise refusal(root, "the document is not a CAP <alert>", "alert")
    if not home:
        notes.add(root, "has no namespace; read as CAP 1.2")
    elif _version(home) is None:
        raise refusal(root, f"{shown(home)} is not the namespace of CAP 1.0, 1.1 or 1.2")
    elif home not in VERSIONS:
        notes.add(root, f"the namespace {shown(home)} is misspelt")

    for signature in root.iter(SIGNATURE):
        if signature.getparent() is not root:
            notes.add(signature, "is not a child of <alert>, so it signs nothing")
        elif any(_version(namespace(inner)) for inner in signature.iterdescendants("*")):
            notes.add(signature, "holds CAP elements, which it does not cover; they are ignored")
    etree.strip_elements(root, SIGNATURE, with_tail=False)
    for element in root.iterdescendants("*"):
        if local_name(element).lower() == "alert" and _is_cap(element):
            raise refusal(element, "a document may hold only one alert")

    root.tag = "alert"
    strays: list[Element] = []
    _name_children(root, home, strays, notes)
    _rehome(root, strays, notes)
    return _version(home) or "1.2"


def _version(uri: str) -> str | None:
    return VERSIONS.get(uri.lower().strip(" /"))


def _is_cap(element: Element) -> bool:
    uri = namespace(element)
    return not uri or _version(uri) is not None


def _name_children(block: Element, home: str, strays: list[Element], notes: Notes) -> None:
    order = _CHILDREN[block.tag]
    reached = 0
    for child in list(block.iterchildren("*")):
        name = _NAMES.get(local_name(child).lower()) if _is_cap(child) else None
        if name is None or (name in _PAIR and order != _PAIR):
            _drop(block, child, notes)
            continue
        if local_name(child) != name or namespace(child) != home:
            notes.add(child, f"is read as CAP's <{name}>")
        child.tag = name
        for attribute in child.attrib:
            notes.add(child, f"CAP has no attribute {shown(str(attribute))}")

        if name not in order:
            strays.append(child)
        elif order.index(name) < reached:
            notes.add(child, f"is out of order: it belongs before <{order[reached]}>")
        else:
            reached = order.index(name)

        if name in _CHILDREN:
            _name_children(child, home, strays, notes)
        elif len(child) and (inner := child.find("*")) is not None:
            if name not in _PROSE:
                raise refusal(child, f"holds the element <{local_name(inner)}> where a value belongs")
            _refuse_hidden_places(child)
            notes.add(child, "holds markup; only its text is read")
    if block.tag == "area" and _COORDINATES.search(" ".join(_loose_text(block))):
        raise refusal(block, "has coordinates outside any <polygon> or <circle>")


def _loose_text(block: Element) -> list[str]:
    return [block.text or "", *(child.tail or "" for child in block)]


def _drop(block: Element, unknown: Element, notes: Notes) -> None:
    in_area = block.tag in ("area", "geocode")
    if in_area and (local_name(unknown).lower() in _DECISIVE or _COORDINATES.search(text_of(unknown))):
        raise refusal(unknown, "looks like a place, but is not CAP's <polygon>, <circle> or <geocode>")
    _refuse_hidden_places(unknown)
    notes.add(unknown, "is not part of CAP and is ignored")
    block.remove(unknown)


def _refuse_hidden_places(wrapper: Element) -> None:
    for inner in wrapper.iterdescendants("*"):
        if local_name(inner).lower() in _DECISIVE and _is_cap(inner):
            raise refusal(inner, f"cannot be read inside <{local_name(wrapper)}>")


def _rehome(root: Element, strays: list[Element], notes: Notes) -> None:
    """Move each stray to the one block it can belong to, and refuse it if there is a choice."""
    infos = root.findall("info")
    areas: dict[Element, Element] = {}
    for stray in strays:
        home = _HOME[stray.tag]
        target = next(stray.iterancestors(home), None)
        info = next(stray.iterancestors("info"), infos[0] if len(infos) == 1 else None)
        if target is None and home == "info":
            target = info
        elif target is None and home == "area" and info is not None:
            if info not in areas:
                areas[info] = _area_for_strays(info, stray)
            target = areas[info]
        if stray.tag in _FIXED or (target is None and home != "resource"):
            raise refusal(stray, f"belongs directly inside <{home}>")
        if target is None:
            notes.add(stray, f"belongs inside <{home}> and is ignored")
        else:
            notes.add(stray, f"belongs directly inside <{home}> and is read there")
            target.append(stray)


def _area_for_strays(info: Element, stray: Element) -> Element:
    existing = info.findall("area")
    if len(existing) == 1:
        return existing[0]
    area = etree.SubElement(info, "area")
    area.sourceline = stray.sourceline
    return area
