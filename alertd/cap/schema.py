"""Holds a document to the CAP 1.2 schema, which asks more than the reader does."""

import re

from lxml import etree

from alertd.cap import xml
from alertd.resources import schema_path

# Only validating a tree gives lines, and that takes quadratic time in the number of faults.
_MOST_FAULTS_LOCATED = 200
_FAULT = re.compile(r"(?:Element '([^']*)'[:,] )?(.*?)(?:, line (\d+))?")


def schema_fault(document: bytes) -> str | None:
    """The first thing that keeps a document from being valid CAP 1.2. Raises InputError if not XML."""
    root = xml.parse(document)
    # A validator keeps its errors, so threads cannot share one.
    schema = etree.XMLSchema(etree.fromstring(schema_path("cap-1.2.xsd").read_bytes()))
    parser = etree.XMLParser(schema=schema)
    try:
        etree.fromstring(etree.tostring(root), parser)
    except etree.XMLSyntaxError as error:
        message = str(error.msg)
    else:
        return None
    if len(parser.error_log) <= _MOST_FAULTS_LOCATED:
        try:
            schema.assertValid(root)
        except etree.DocumentInvalid as located:
            message = str(located)
    return _describe(message)


def _describe(message: str) -> str:
    found = _FAULT.fullmatch(" ".join(re.sub(r"\{[a-z]+:[^{}]*\}", "", message).split()))
    name, cause, line = found.groups() if found else (None, message, None)
    where = f"<{(name or 'alert')[:60]}>" + (f" at line {line}" if line else "")
    return f"{where}: breaks the CAP 1.2 schema: {cause[:200]}"
