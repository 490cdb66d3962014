"""Small CAP documents, a signing key, and the schemas to hold documents to."""

from datetime import UTC, datetime
from functools import cache

from lxml import etree

from alertd.cap.keys import SigningKey
from alertd.resources import schema_path
from tests.support.outside import CORPUS

NOW = datetime(2030, 5, 24, 12, tzinfo=UTC)
CAP = "urn:oasis:names:tc:emergency:cap:1.2"
SQUARE = "40,-74 41,-74 41,-73 40,-73 40,-74"

# One element a line, so that tests can name lines: <sent> is 4, <info> 8, and the places 18.
_TEMPLATE = """<alert xmlns="{namespace}">
<identifier>storm-1</identifier>
<sender>eoc@example.org</sender>
<sent>2030-05-24T08:00:00-04:00</sent>
<status>Actual</status>
<msgType>Alert</msgType>
<scope>Public</scope>{header}
<info>
<category>Met</category>
<event>Tornado Warning</event>
<urgency>Immediate</urgency>
<severity>Extreme</severity>
<certainty>Observed</certainty>
<expires>2030-05-24T09:00:00-04:00</expires>
<instruction>Take cover now.</instruction>{info}
<area>
<areaDesc>Cañon City</areaDesc>
{places}
</area>
</info>
</alert>"""


def document(places=f"<polygon>{SQUARE}</polygon>", *, header="", info="", namespace=CAP, **values):
    """A valid alert in UTF-8. Each of `values` replaces an element's text, or removes the element if None."""
    lines = _TEMPLATE.split("\n")
    parts = {"places": places, "header": header, "info": info, "namespace": namespace}
    for name, value in values.items():
        [index] = [index for index, line in enumerate(lines) if line.startswith(f"<{name}>")]
        parts[name] = "" if value is None else f"<{name}>{value}</{name}>"
        lines[index] = f"{{{name}}}" + lines[index].partition(f"</{name}>")[2]
    return "\n".join(lines).format_map(parts).encode()


def pair(element, name, value):
    return f"<{element}><valueName>{name}</valueName><value>{value}</value></{element}>"


@cache
def signing_key(name="node"):
    return SigningKey.generate(name)


@cache
def schemas():
    """Ours, and the OASIS one when the corpus is there."""
    paths = [schema_path("cap-1.2.xsd"), *CORPUS.glob("schemas/CAP-v1.2.xsd")]
    return [etree.XMLSchema(etree.parse(path)) for path in paths]


def assert_valid(data):
    for schema in schemas():
        schema.assertValid(etree.fromstring(data))
