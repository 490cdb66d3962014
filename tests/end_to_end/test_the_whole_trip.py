"""From a publisher to SIPp, with xmlsec1 as the judge of what arrived."""

import itertools
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from lxml import etree

from alertd.cap.reader import read
from tests.support.alerts import assert_valid
from tests.support.node import ALERTD, PASSWORD, Node, free_port, until
from tests.support.outside import corpus, program

SCENARIO = Path(__file__).with_name("subscriber.xml")
_EARLIER = itertools.count()  # some samples share an identifier, and must not share a time too
DRILLS = "status=Test+Exercise+System"


def verifies(document, certificate, folder):
    (folder / "received.xml").write_bytes(document)
    command = [program("xmlsec1"), "--verify", "--trusted-pem", certificate, folder / "received.xml"]
    return subprocess.run(command, capture_output=True).returncode == 0


def through_sipp(node, transport, folder, publish):
    node.account("alice")
    options = {
        "-sf": SCENARIO, "-t": transport, "-i": "127.0.0.1", "-p": free_port(), "-mp": free_port(),
        "-ci": "127.0.0.1", "-cp": free_port(), "-au": "alice", "-ap": PASSWORD, "-m": 1, "-timeout": 60,
        "-log_file": folder / "sipp.log",
    }  # fmt: skip
    words = [str(word) for option in options.items() for word in option]
    command = [program("sipp"), node.sip, *words, "-trace_logs", "-nostdin", "-timeout_error"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as sipp:
        try:
            until(lambda: sipp.poll() is not None or node.metric("alertd_subscriptions") == 1)
            node.deliveries(publish(), delivered=1)
            assert sipp.wait(30) == 0, sipp.stderr.read()
        finally:
            sipp.kill()
    return (folder / "sipp.log").read_bytes()


@pytest.mark.parametrize("transport", ["u1", "t1"], ids=["udp", "tcp"])
def test_sipp_receives_an_alert_that_xmlsec1_verifies(node, tmp_path, transport):
    document = through_sipp(
        node, transport, tmp_path, lambda: node.publish(headline="Take cover & stay there")
    )
    assert read(document).alert.infos[0].headline == "Take cover & stay there"
    assert_valid(document)
    assert verifies(document, node.certificate, tmp_path)
    assert not verifies(document.replace(b"Take cover", b"All clear"), node.certificate, tmp_path)


def moved_to_now(data):
    """The alert as it was, and its document with every time set as if it were sent now."""
    alert, root = read(data).alert, etree.fromstring(data.strip(), etree.XMLParser(recover=True))
    now = datetime.now(UTC) - timedelta(minutes=next(_EARLIER))
    for name, moment in (
        ("sent", now),
        ("effective", now),
        ("onset", now),
        ("expires", now + timedelta(days=1)),
    ):
        for element in root.iter(f"{{*}}{name}"):
            element.text = moment.strftime("%Y-%m-%dT%H:%M:%S-00:00")
    return alert, etree.tostring(root, encoding="utf-8")


def is_for_anyone(alert):
    return alert.msg_type in ("Alert", "Update") and alert.status != "Draft" and alert.scope == "Public"


def real_alerts(signed):
    files = corpus("cap/*.xml")
    return [
        each for each in files if not each.values[0] or read(each.values[0].read_bytes()).signed == signed
    ]


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("wire") / "node") as node:
        yield node, node.subscribed(DRILLS, tcp=True), node.certificate


@pytest.mark.parametrize("path", real_alerts(signed=False))
def test_a_real_unsigned_alert_arrives_signed_and_valid(wire, path, tmp_path):
    node, phone, certificate = wire
    original, data = moved_to_now(path.read_bytes())
    published = node.publish(data)
    document = node.get(f"/v1/alerts/{published}.xml", node.token).body
    assert [message.body for message in phone.drain()] == [document] * (
        is_for_anyone(original) and bool(original.infos or original.msg_type == "Alert")
    )
    assert read(document).alert == read(data).alert
    assert_valid(document)
    assert verifies(document, certificate, tmp_path)


@pytest.mark.parametrize("path", real_alerts(signed=True))
def test_a_real_signed_alert_arrives_byte_for_byte_at_a_node_in_its_time(path, tmp_path):
    data = path.read_bytes()
    alert = read(data).alert
    then = [program("faketime"), "-f", f"{alert.sent.timestamp() - datetime.now(UTC).timestamp() - 60:+.0f}"]
    node = Node(tmp_path / "node", command=[*then, ALERTD])
    node.env["FAKETIME_DONT_FAKE_MONOTONIC"] = "1"
    with node:
        node.command = [ALERTD]  # only the node itself needs the other clock
        phone = node.subscribed(DRILLS, tcp=True)
        node.publish(data)
        assert [message.body for message in phone.drain()] == [data] * is_for_anyone(alert)
