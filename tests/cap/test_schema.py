"""Our schema, held to the OASIS one where the corpus has it."""

import pytest
from lxml import etree

from alertd.cap.reader import read
from alertd.cap.schema import schema_fault
from alertd.cap.writer import write
from tests.support.alerts import assert_valid, document, schemas
from tests.support.outside import corpus


@pytest.mark.parametrize(
    ("data", "where"),
    [
        (document(sent="2030-05-24T12:00:00Z"), "<sent> at line 4"),
        (document(status=" Actual "), "<status> at line 5"),
        (document(category=None), "<event> at line 10"),
        (document("<altitude>1e3</altitude>"), "<altitude> at line 18"),
        (document('<circle a="">1,1 1</circle>' * 1000), "<circle>"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_placed(data, where):
    assert schema_fault(data).startswith(f"{where}: breaks the CAP 1.2 schema: ")
    assert not any(schema.validate(etree.fromstring(data)) for schema in schemas())


@pytest.mark.parametrize("file", corpus("cap/*.xml"))
def test_a_real_alert_is_judged_alike_and_written_back_valid(file):
    data = file.read_bytes()
    assert (schema_fault(data) is None) == schemas()[-1].validate(etree.fromstring(data))
    alert = read(data).alert
    assert_valid(write(alert))
    assert read(write(alert)).alert == alert
