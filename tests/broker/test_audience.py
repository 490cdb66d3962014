from dataclasses import replace

import pytest

from alertd.broker.audience import Audience
from alertd.cap.reader import read
from alertd.store.accounts import Account
from tests.support.messages import message

ACCOUNTS = [
    Account("ana", b"", email="Ana@Example.org"),
    Account("volunteer", b"", agency="Fire Dept"),
    Account("chief", b"", "official", agency="Fire Dept"),
    Account("sheriff", b"", "official", agency="police"),
    Account("state", b"", "peer"),
]


@pytest.mark.parametrize(
    ("scope", "restriction", "addresses", "reached"),
    [
        ("Restricted", "For official use", "", "chief sheriff"),
        ("Restricted", "role:peer", "", "state"),
        ("Restricted", "Agency: Police.", "", "sheriff"),
        ("Restricted", 'agency:"fire dept",police', "", "chief sheriff"),
        ("Restricted", 'role:resident agency:"Fire Dept"', "", "volunteer"),
        ("Restricted", "agency:", "", ""),
        ("Restricted", "agency:navy", "ana", "ana"),
        ("Private", "", "ana sheriff", "ana sheriff"),
        ("Private", "", "mailto:ana@example.org", "ana"),
        ("Private", "", "sip:chief@alerts.example.org", "chief"),
        ("Private", "", "sip:chief@elsewhere.example", ""),
        ("Private", "", "agency:police", "sheriff"),
        ("Private", "role:official", "nobody", ""),
    ],
)
def test_who_is_named(scope, restriction, addresses, reached):
    alert = replace(
        read(message().xml).alert, scope=scope, restriction=restriction, addresses=tuple(addresses.split())
    )
    audience = Audience.of(alert, {"alerts.example.org"})
    assert [each.name for each in ACCOUNTS if audience.includes(each)] == reached.split()
