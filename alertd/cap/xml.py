"""The one way XML enters alertd.

The bytes are decoded here, not by libxml2, so that a DTD is found and refused in any encoding
before the parser has read a word of it. With no DTD there are no entities and nothing to fetch.
"""

import codecs
import re
from typing import TypeAlias

from lxml import etree

from alertd.errors import InputError

Element: TypeAlias = etree._Element

MAX_DOCUMENT = 5 * 1024 * 1024
MAX_SIGNED = MAX_DOCUMENT + 16 * 1024  # so that the largest alert can still be read once it is signed
MAX_TAGS = 500_000
MAX_DEPTH = 32
MAX_SIGNATURES = 8
MAX_ATTRIBUTES = 64  # on one element; also the most namespace declarations in scope at once

DSIG = "http://www.w3.org/2000/09/xmldsig#"
SIGNATURE = f"{{{DSIG}}}Signature"

# XML 1.0 appendix F. UTF-32 goes first, since its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_NOT_CHARACTER_SETS = {"utf-7", "unicode-escape", "raw-unicode-escape", "idna", "punycode", "undefined"}
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DOCTYPE = re.compile(r"(?>[\s\ufeff]+|<!--.*?-->|<\?.*?\?>)*+<!DOCTYPE", re.DOTALL)


class TooLarge(InputError):
    """The document is over a size limit."""


def parse(data: bytes) -> Element:
    """The root element, with comments and white space kept as a signature needs them."""
    if len(data) > (MAX_SIGNED if DSIG.encode() in data else MAX_DOCUMENT):
        raise TooLarge(f"the document is larger than the limit of {MAX_DOCUMENT} bytes", "document")
    # Joined files leave a second mark in front; C strings and DOS leave a terminator behind.
    text = _decode(data).lstrip("\ufeff").rstrip("\0\x1a \t\r\n")
    if not text:
        raise InputError("the document is empty", "document")
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if doctype := _DOCTYPE.match(text):
        line = doctype[0].count("\n") + 1
        raise InputError(f"<!DOCTYPE> at line {line}: DTDs and entities are not accepted", "DOCTYPE")
    if text.count("<") > MAX_TAGS:
        raise TooLarge(f"the document has more than {MAX_TAGS} tags", "document")

    # A parser serves one thread at a time, and a new one costs microseconds.
    parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, no_network=True, collect_ids=False)
    try:
        root = etree.fromstring(text.encode(errors="surrogatepass"), parser)
    except etree.XMLSyntaxError as error:
        cause = " ".join(re.sub(r", line \d+, column \d+$", "", str(error.msg)).split())[:200]
        raise InputError(f"not well-formed XML at line {error.lineno}: {cause}", "document") from None
    if root.getroottree().docinfo.internalDTD is not None:  # should the parser skip more than we do
        raise InputError("<!DOCTYPE>: DTDs and entities are not accepted", "DOCTYPE")
    _check_shape(root, count_namespaces=text.count("xmlns") > MAX_ATTRIBUTES)
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def namespace(element: Element) -> str:
    return element.tag.rpartition("}")[0][1:]


def text_of(element: Element) -> str:
    """All the text inside. Signatures do not cover comments, so one must never cut a value short."""
    if not len(element):
        return element.text or ""
    pieces = [element.text or ""]
    for child in element:
        if isinstance(child.tag, str):
            pieces.append(f" {text_of(child)} ")
        pieces.append(child.tail or "")
    return "".join(pieces)


def detach(element: Element) -> None:
    """Remove an element and leave the text that follows it, which lxml would take along."""
    parent, previous = element.getparent(), element.getprevious()
    if parent is None:
        return
    if element.tail and previous is not None:
        previous.tail = (previous.tail or "") + element.tail
    elif element.tail:
        parent.text = (parent.text or "") + element.tail
    parent.remove(element)


def encoding_doubt(data: bytes) -> str | None:
    """A warning if the declared encoding, which is obeyed, does not look like the one used."""
    encoding = _encoding(data)
    if encoding.startswith("utf") or data.isascii():
        return None
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return f"the document declares {encoding} but looks like UTF-8, so accented letters may be garbled"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for zeros, encoding in _ZERO_BYTES.items():
        if tuple(byte == 0 for byte in data[:4]) == zeros:
            return encoding
    declared = _DECLARED_ENCODING.match(data[:1024])
    label = declared[1].decode() if declared else "utf-8"
    try:
        encoding = codecs.lookup(re.sub(r"(?i)^windows-(?=\d)", "cp", label)).name
        if encoding in _NOT_CHARACTER_SETS:
            raise LookupError(encoding)
        "".encode(encoding)  # refuses codecs such as zlib, which do not make text
    except LookupError:
        raise InputError(f"the encoding {label!r} declared at line 1 is not supported", "encoding") from None
    # The declaration was just read as ASCII, so a claim of UTF-16 (a .NET habit) is untrue.
    return "utf-8" if encoding.startswith(("utf", "ascii")) else encoding


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"byte 0x{data[error.start]:02X} at line {line} is not {encoding}: save the document as UTF-8, "
            'or name its encoding in <?xml version="1.0" encoding="..."?>',
            "encoding",
        ) from None


def _check_shape(root: Element, *, count_namespaces: bool) -> None:
    """Canonicalisation takes quadratic time in each of these, so they are bounded."""
    if root.xpath(f"boolean({'/*' * (MAX_DEPTH + 1)})"):
        raise InputError(f"elements are nested more than {MAX_DEPTH} deep", "document")
    if root.xpath(f"boolean(/descendant::*/@*[{MAX_ATTRIBUTES + 1}])"):
        raise InputError(f"an element has more than {MAX_ATTRIBUTES} attributes", "document")
    if count_namespaces:
        in_scope = 0
        for event, _ in etree.iterwalk(root, events=("start-ns", "end-ns")):
            in_scope += 1 if event == "start-ns" else -1
            if in_scope > MAX_ATTRIBUTES:
                raise InputError(f"more than {MAX_ATTRIBUTES} namespaces are declared at once", "document")
