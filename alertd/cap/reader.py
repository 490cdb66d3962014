"""Reads CAP 1.0, 1.1 and 1.2 as issuers write it.

A fault is repaired, with a warning, where the meaning is plain. Where a repair would be a guess
about what the message is, whom it reaches or when, the document is refused.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from alertd.cap import model, xml
from alertd.cap.block import Block
from alertd.cap.layout import tidy
from alertd.cap.model import Alert, Area, Circle, Info, Pair, Reference, Resource
from alertd.cap.notes import Notes, refusal
from alertd.cap.references import parse_references
from alertd.cap.shapes import Ring, longitude_first, make_polygon, parse_circle, parse_points
from alertd.cap.times import parse_time
from alertd.cap.values import Warn, one_line, parse_choice, parse_language, parse_uri, shown, split_words
from alertd.cap.xml import MAX_SIGNATURES, SIGNATURE, text_of

_XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_US_GEOCODES = {"SAME", "FIPS6", "UGC"}
_UNSET = ("", "null", "none", "undefined")  # what templates print for a variable with no value
_UNSET_TIMES = ("0000-00-00", "0001-01-01")  # what SQL and .NET write for "no value"


@dataclass(frozen=True, slots=True)
class Reading:
    alert: Alert
    warnings: tuple[str, ...]
    version: str
    signed: bool  # it carries a signature; `signature.verify` says what that is worth


def read(data: bytes) -> Reading:
    """Raises InputError, naming the element and line, for what cannot be understood."""
    root = xml.parse(data)
    signatures = root.findall(SIGNATURE)
    if len(signatures) > MAX_SIGNATURES:
        raise refusal(signatures[-1], f"an alert may carry at most {MAX_SIGNATURES} signatures")
    notes = Notes()
    if doubt := xml.encoding_doubt(data):
        notes.add(root, doubt)
    version = tidy(root, notes)
    alert = _Reader(version).alert(Block(root, notes))
    return Reading(alert, tuple(notes.lines()), version, bool(signatures))


class _Reader:
    """Holds what one part of a document tells about another."""

    def __init__(self, version: str) -> None:
        self._version = version
        self._reversed_polygon = False
        self._reversible_polygon = False

    def alert(self, block: Block) -> Alert:
        identifier, sender = block.required("identifier", _name), block.required("sender", _name)
        sent = block.required("sent", partial(parse_time, zone=UTC))
        status = _one_of(block, "status", model.STATUSES)
        msg_type = _one_of(block, "msgType", model.MSG_TYPES)
        alert = Alert(
            identifier=identifier,
            sender=sender,
            sent=sent,
            status=status,
            msg_type=msg_type,
            scope=self._scope(block),
            source=block.joined("source"),
            restriction=block.text("restriction"),
            addresses=split_words(block.text("addresses") or ""),
            codes=block.texts("code"),
            note=block.joined("note"),
            references=self._references(block, sender, msg_type),
            incidents=split_words(block.joined("incidents") or ""),
            infos=tuple(self._info(info, sent) for info in block.blocks("info")),
        )
        if alert.scope == "Restricted" and not alert.restriction:
            block.warn("is Restricted, but there is no <restriction>", "scope")
        if alert.scope == "Private" and not alert.addresses:
            block.warn("is Private, but there are no <addresses>", "scope")
        if msg_type == "Alert" and not alert.infos:
            block.warn("has no <info>, so it tells nobody anything")
        return alert

    def _scope(self, block: Block) -> str:
        """CAP 1.0 lets it be left out. A message that names an audience is still not for everyone."""
        if self._version != "1.0" or block.text("scope"):
            return _one_of(block, "scope", model.SCOPES)
        if block.text("addresses"):
            return "Private"
        return "Restricted" if block.text("restriction") else "Public"

    def _references(self, block: Block, sender: str, msg_type: str) -> tuple[Reference, ...]:
        elements = block.all("references")
        text = block.joined("references")
        parse = partial(parse_references, sender=sender)
        references = tuple(
            dict.fromkeys(each for element in elements for each in block.parse(element, parse))
        )
        if not references and msg_type != "Alert":
            # Accepting it would tell the issuer that an alert is withdrawn while it stays in force.
            # CAP 1.0 is excused: its references have no time, so they never identify a message.
            if text and msg_type == "Cancel" and self._version != "1.0":
                raise refusal(elements[0], f"{shown(text)} is not 'sender,identifier,sent'")
            block.warn(f"is {msg_type}, but no earlier message is named in <references>", "msgType")
        return references

    def _info(self, block: Block, sent: datetime) -> Info:
        info = Info(
            language=_language(block),
            categories=_categories(block),
            event=block.expected("event", ""),
            response_types=_choices(block, "responseType", model.RESPONSE_TYPES),
            urgency=self._scale(block, "urgency", model.URGENCIES),
            severity=self._scale(block, "severity", model.SEVERITIES),
            certainty=self._scale(block, "certainty", model.CERTAINTIES),
            audience=block.joined("audience"),
            event_codes=self._pairs(block, "eventCode"),
            effective=_time(block, "effective", sent),
            onset=_time(block, "onset", sent),
            expires=_time(block, "expires", sent),
            sender_name=block.joined("senderName"),
            headline=block.joined("headline"),
            description=block.joined("description"),
            instruction=block.joined("instruction"),
            web=block.dispensable("web", parse_uri),
            contact=block.joined("contact"),
            parameters=self._pairs(block, "parameter"),
            resources=tuple(self._resource(each) for each in block.blocks("resource")),
            areas=tuple(self._area(each) for each in block.blocks("area")),
        )
        if info.expires and info.expires < sent:
            block.warn("is earlier than <sent>", "expires")
        return info

    def _scale(self, block: Block, name: str, scale: tuple[str, ...]) -> str:
        def parse(text: str, warn: Warn) -> str:
            if name == "certainty" and one_line(text).lower() == "very likely":  # section 3.2.2
                if self._version != "1.0":
                    warn("'Very Likely' belongs to CAP 1.0; read as Likely")
                return "Likely"
            return parse_choice(text, scale, warn)

        return block.expected(name, "Unknown", parse)

    def _pairs(self, block: Block, name: str) -> tuple[Pair, ...]:
        return tuple(pair for each in block.blocks(name) for pair in each.pairs(self._version) if any(pair))

    def _resource(self, block: Block) -> Resource:
        unknown = "application/octet-stream"
        optional_type = self._version != "1.2"
        return Resource(
            resource_desc=block.joined("resourceDesc") or block.missing("resourceDesc", ""),
            mime_type=(block.text("mimeType") or unknown)
            if optional_type
            else block.expected("mimeType", unknown),
            size=block.dispensable("size", _size),
            uri=block.dispensable("uri", parse_uri),
            deref_uri=block.text("derefUri"),
            digest=block.text("digest"),
        )

    def _area(self, block: Block) -> Area:
        shapes: list[Ring | Circle] = []
        for name, parser in (("polygon", self._polygon), ("circle", parse_circle)):
            for element in block.all(name):
                text = text_of(element)
                if text.strip().lower() in _UNSET:
                    block.warn("is empty and is ignored", element)
                    continue
                if text != text.strip():
                    block.warn("is padded with white space", element)
                shapes.append(block.parse(element, parser))
        return Area(
            area_desc=block.joined("areaDesc") or block.missing("areaDesc", ""),
            polygons=tuple(shape for shape in shapes if not isinstance(shape, Circle)),
            circles=tuple(shape for shape in shapes if isinstance(shape, Circle)),
            geocodes=tuple(code for each in block.blocks("geocode") for code in self._geocodes(each)),
            altitude=block.dispensable("altitude", _feet),
            ceiling=block.dispensable("ceiling", _feet),
        )

    def _polygon(self, text: str, warn: Warn) -> Ring | Circle:
        points = parse_points(text, warn)
        if longitude_first(points):
            warn("is written as 'longitude,latitude'; the pairs are reversed")
            points = [(lat, lon) for lon, lat in points]
            self._reversed_polygon = True
        elif all(abs(lon) <= 90 for _, lon in points):
            self._reversible_polygon = True
        if self._reversed_polygon and self._reversible_polygon:
            raise ValueError("some polygons put longitude first, and others could be read either way")
        return make_polygon(points, warn)

    def _geocodes(self, block: Block) -> list[Pair]:
        codes: list[Pair] = []
        for name, value in block.pairs(self._version):
            if not value:
                block.warn("has no value and is ignored")
            elif not name:
                raise refusal(block.element, f"nothing says what kind of code {shown(value)} is")
            elif name.upper() in _US_GEOCODES:
                several = value.replace(",", " ").split()
                if len(several) != 1:
                    block.warn("should hold one code; each is read apart")
                codes += [(name.upper(), code) for code in several]
            else:
                codes.append((name, value))
        return codes


def _name(text: str, warn: Warn) -> str:
    if re.search(r"[\s,<&]", text):
        warn("should not contain spaces, commas, < or &")
    return one_line(text)


def _one_of(block: Block, name: str, choices: tuple[str, ...]) -> str:
    return block.required(name, lambda text, warn: parse_choice(text, choices, warn))


def _choices(block: Block, name: str, choices: tuple[str, ...]) -> tuple[str, ...]:
    def parse(text: str, warn: Warn) -> list[str]:
        try:
            return [parse_choice(text, choices, warn)]
        except ValueError as error:
            words = set(re.findall(r"\w+", text.lower()))
            named = [choice for choice in choices if choice.lower() in words]
            warn(f"{error}; " + (f"read as {', '.join(named)}" if named else "ignored"))
            return named

    return tuple(dict.fromkeys(value for child in block.all(name) for value in block.parse(child, parse)))


def _categories(block: Block) -> tuple[str, ...]:
    categories = _choices(block, "category", model.CATEGORIES)
    if not categories:
        block.warn("has no usable <category>; read as Other")
    return categories or ("Other",)


def _language(block: Block) -> str:
    if block.text("language"):
        return block.dispensable("language", parse_language) or "und"  # RFC 5646: undetermined
    attribute = (block.element.get("lang") or block.element.get(_XML_LANG) or "").strip()
    if re.fullmatch(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8})*", attribute):
        block.warn(f"has no <language>; its attribute says {attribute}")
        return attribute.lower() if attribute.isalpha() else attribute
    return "en-US"


def _time(block: Block, name: str, sent: datetime) -> datetime | None:
    def parse(text: str, warn: Warn) -> datetime | None:
        if text.lower() in _UNSET or text.startswith(_UNSET_TIMES):
            warn("holds no time and is ignored")
            return None
        return parse_time(text, warn, zone=sent.tzinfo, end_of_day=name == "expires")

    block.text(name)  # refuses a second, different time
    return block.parse(block.all(name)[0], parse) if block.all(name) else None


def _size(text: str, _warn: Warn) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,15}", text):
        raise ValueError(f"{shown(text)} is not a number of bytes")
    return int(text)


def _feet(text: str, _warn: Warn) -> float:
    if not re.fullmatch(r"[-+]?([0-9]{1,9}(\.[0-9]*)?|\.[0-9]+)", text):
        raise ValueError(f"{shown(text)} is not a height in feet")
    return round(float(text), 6)
