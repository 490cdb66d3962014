"""No input makes a 500. The node's fixture also checks each answer, and that its log holds no traceback."""

import http.client
import json
import random
import re
import socket
from collections import Counter
from urllib.parse import quote

import pytest

from alertd.broker.filters import NAMES
from tests.support.alerts import SQUARE, assert_valid, pair
from tests.support.api import DESCRIPTION, assert_described
from tests.support.messages import at, info, message, update
from tests.support.node import Answer

KEYS = sorted(DESCRIPTION["components"]["schemas"]["Changes"]["properties"])
TIMES = [
    "9999-12-31T23:59:59-14:00", "9999-12-31T24:00:00Z", "8999-12-31T23:59:59-14:00",
    "0001-01-01T00:00:00+14:00", "1900-01-01T00:00:00+14:00", "1969-12-31T23:59:59Z",
    "2030-02-30T00:00:00Z", "2030-01-01T00:00:00+99:99",
]  # fmt: skip
TEXTS = [
    "", " ", "\0", "a\0b", "\ud800", "a\udfffb", "\uffff", "\x1b[2J\u202e", "\r\nVia: x", "]]>", "'\"", "%",
    "é" * 999, "9" * 5000, "1e999", "-1e308", "nan", "-0", "\u0663\u0666", "\u00b2", "-", ",", ":", "a:b",
    "a:\ud800", "SAME:\u00b2", "000000", "NYZ001>999", "90,180 20038", "0,0 1e308", "-90,-180 90,180 90,-180",
    "0,0 0,0 0,0", "sip:@", "agency:", "Test", "Draft", "Restricted", "Private", "Update", "Cancel", "TOR",
    "es", "036047", "http://[", *TIMES,
]  # fmt: skip
VALUES = [
    None, True, 0, -1, 1e-320, 1e308, 10**400, float("nan"), float("inf"), [], {}, [[]], [None], [[[[1]]]],
    [1e308, 1e308, 1e308], [10**400, 0, 1], [[0, 0], [0, float("nan")], [1, 1]], {"\ud800": "\ud800"},
    {"es": {"\ud800": 1}}, {"es": {"event": "\0"}}, {"lat": 0, "lon": 0, "radius": 10**400}, {"a": 10**400},
    {"valueName": 1, "value": {}}, *TEXTS,
]  # fmt: skip


def tried(node, path, body):
    """Whatever is taken must also be readable, valid, and possible to call off."""
    answer = node.post(path, body)
    if answer.status == 201:
        alert = answer.json["id"]
        assert node.get(f"/v1/alerts/{alert}", node.token).status == 200
        assert_valid(node.get(f"/v1/alerts/{alert}.xml", node.token).body)
        if answer.json["state"] == "active":
            assert node.post(f"/v1/alerts/{alert}/cancel").status in (200, 201)
            assert answer.json["msgType"] == "Cancel" or node.state(alert) == "cancelled", body
    elif answer.status >= 400:
        assert answer.json["field"], answer.body
    return answer.status


def test_json_forms(node):
    chance, statuses = random.Random(1), Counter()
    for _ in range(500):
        changes = {chance.choice(KEYS): chance.choice(VALUES) for _ in range(chance.choice((1, 1, 2)))}
        statuses[tried(node, "/v1/alerts", {"event": "TOR", "area": "036061"} | changes)] += 1
    assert min(statuses[201], statuses[422]) > 50
    assert node.get("/feed.atom?status=Test").status == 200


@pytest.mark.parametrize("key", ["sent", "effective", "onset", "expires"])
def test_extreme_dates(node, key):
    for time in TIMES:
        for more in ({}, {"minutes": 527_040}):
            form = {"event": "TOR", "area": "036061", key: time} | more
            assert tried(node, "/v1/alerts", form) in (201, 422)


def test_odd_alerts_go_out_in_every_form(node):
    forms = ("text/plain", "application/jose", "message/external-body", "application/cap+xml")
    phones = [node.subscribed("area=036009", accept=form, tcp=True) for form in forms]
    for text in TEXTS:
        words = dict.fromkeys(("headline", "instruction", "areaDesc", "note"), text)
        node.publish(area="036009", expires=TIMES[0], **words)
    assert [len(phone.drain()) for phone in phones] == [len(TEXTS)] * len(forms)


def test_follow_ups(node):
    chance, statuses = random.Random(2), Counter()
    for _ in range(100):
        verb, keys = chance.choice([("update", KEYS)] * 3 + [("cancel", ["note", "identifier", "\ud800"])])
        path = f"/v1/alerts/{node.publish()}/{verb}"
        statuses[tried(node, path, {chance.choice(keys): chance.choice(VALUES)})] += 1
    assert min(statuses[201], statuses[422]) > 10


@pytest.mark.parametrize(
    "body",
    [
        b"[" * 100_000,
        b'{"a":' * 900 + b"1" + b"}" * 900,
        b'{"minutes":' + b"9" * 9999 + b"}",
        b"{\xff}",
        b"null",
    ],
    ids=["deep list", "deep object", "long number", "not UTF-8", "null"],
)
def test_bodies_that_are_barely_json(node, body):
    for path in ("/v1/alerts", f"/v1/alerts/{node.publish()}/update"):
        assert node.post(path, body, headers={"Content-Type": "application/json"}).status == 422


def test_xml(node):
    chance, statuses = random.Random(3), Counter()
    places = f"<polygon>{SQUARE}</polygon><circle>40,-74 5</circle>{pair('geocode', 'UGC', 'NYZ072')}"
    for _ in range(400):
        block = info(places, onset=at(60), life=chance.choice((None, 600)))
        alert = chance.choice((message(block), update(message(), block, scope="Private", addresses="alice")))
        spots = [*re.finditer(rb"(?<=>)[^<]+", alert.xml)] * 3 + [*re.finditer(rb"<[^>]+>", alert.xml)]
        start, end = chance.choice(spots).span()
        text = chance.choice(TEXTS).encode(errors="surrogatepass")
        statuses[tried(node, "/v1/alerts", alert.xml[:start] + text + alert.xml[end:])] += 1
    assert min(statuses[201], statuses[422]) > 40


def test_queries_and_paths(node):
    chance, statuses = random.Random(4), Counter()
    node.publish()
    node.publish(polygon=SQUARE)
    texts = [quote(text[:2000], errors="surrogatepass")[:2000] for text in TEXTS] + ["40", "-74", "1"] * 5
    for _ in range(500):
        names = chance.choice(
            [[name] for name in (*NAMES, "limit", "cursor", "%ff")] + [["lat", "lon", "radius"]] * 5
        )
        query = "&".join(f"{name}={chance.choice(texts)}" for name in names)
        statuses[node.get(f"{chance.choice(('/v1/alerts', '/feed.atom'))}?{query}").status] += 1
    assert statuses.keys() == {200, 422}
    for text in filter(None, texts):
        assert node.get(f"/v1/alerts/{text}").status == 404
        assert node.post(f"/v1/alerts/{text}/cancel").status == 404


def test_headers(node):
    def raw(method, path, header):
        body = json.dumps({"event": "TOR"}).encode()
        head = f"{method} {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n".encode()
        with socket.create_connection((node.host, node.http_port), 30) as sock:
            sock.sendall(head + header + b"\r\n\r\n" + body)
            response = http.client.HTTPResponse(sock)
            response.begin()
            answer = Answer(response.status, response.headers, response.read())
        assert_described(method, path, answer)
        return answer.status

    chance, path = random.Random(5), f"/v1/restricted/{'A' * 16}.xml"
    odd = [
        b"",
        b"\xff\xfe",
        b"\xed\xa0\x80",
        b'"',
        b"\\",
        b"a=b;c",
        b"/",
        b"9" * 4500,
        b"auth-int",
        b"MD5-sess",
    ]
    for value in odd:
        assert raw("GET", "/v1/alerts", b"Authorization: Bearer " + value) == 401
        for kind in (value, b"application/json; charset=" + value):
            header = f"Authorization: Bearer {node.token}\r\nContent-Type: ".encode() + kind
            assert raw("POST", "/v1/alerts", header) == 422
    offer = dict(re.findall(rb'(\w+)="?([^",]*)', node.get(path).headers["WWW-Authenticate"].encode()))
    for attempt in range(100):
        fields = offer | {b"username": b"u%d" % attempt, b"uri": path.encode(), b"nc": b"1", b"cnonce": b"c"}
        fields[b"response"] = b"0"
        fields[chance.choice(list(fields))] = chance.choice(odd)
        header = b"Authorization: Digest " + b", ".join(b'%s="%s"' % field for field in fields.items())
        assert raw("GET", path, header) in (400, 401, 403)
