"""Holds a document to the CAP 1.2 schema, which asks more than the reader does."""

import re

from lxml import etree

from alertd.cap import xml
from alertd.resources import schema_path

_ELEMENT = re.compile(r"Element '([^']*)'[:,] ")


def schema_fault(document: bytes) -> str | None:
    """The first thing that keeps a document from being valid CAP 1.2. Raises InputError if not XML."""
    root = xml.parse(document)
    # A validator keeps its errors, so threads cannot share one. A new one takes under a millisecond.
    schema = etree.XMLSchema(etree.fromstring(schema_path("cap-1.2.xsd").read_bytes()))
    try:
        schema.assertValid(root)
    except etree.DocumentInvalid as invalid:
        message = " ".join(re.sub(r"\{[a-z]+:[^}]*\}", "", str(invalid)).split())
        cause, _, line = message.rpartition(", line ")
        named = _ELEMENT.match(cause)
        name, cause = (named[1], cause[named.end() :]) if named else ("alert", cause)
        return f"<{name[:60]}> at line {line}: breaks the CAP 1.2 schema: {cause[:200]}"
    return None
