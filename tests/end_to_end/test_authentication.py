import re

import pytest

from alertd.sip.authenticator import FAILURES_PER_PAIR
from tests.support.node import PASSWORD, Node, until
from tests.support.phone import credentials


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("quiet") / "node") as node:
        node.accounts(["alice", "mallory", "guessed"])
        yield node


def offered(phone):
    challenges = phone.exchange(phone.build(phone.uri())).all("WWW-Authenticate")
    assert all('qop="auth"' in challenge for challenge in challenges)
    return [challenge.rpartition("algorithm=")[2] for challenge in challenges]


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256", "SHA-512-256"])
def test_each_algorithm(quiet, algorithm):
    assert quiet.phone(algorithm=algorithm).subscribe().status == 200


def test_the_challenges_and_their_order_can_be_set(quiet, tmp_path):
    assert offered(quiet.phone()) == ["MD5", "SHA-256"]
    with Node(tmp_path / "node", '[sip]\nalgorithms = ["sha-512-256", "SHA-256"]') as node:
        assert offered(node.phone()) == ["SHA-512-256", "SHA-256"]
        assert node.phone(algorithm="MD5").subscribe().status == 401


def test_a_wrong_password_and_an_unknown_account_look_the_same(quiet):
    def seen(user):
        phone = quiet.phone(user, password="guess")
        responses = [phone.subscribe() for _ in range(FAILURES_PER_PAIR + 1)]
        own = ("via", "from", "to", "call-id")
        return [
            (
                each.first,
                [(name, re.sub(r'nonce="\w+"', "", v)) for name, v in each.headers if name not in own],
            )
            for each in responses
        ]

    real = seen("guessed")
    assert real == seen("nobody")
    assert [first.split()[1] for first, _ in real] == ["401"] * FAILURES_PER_PAIR + ["403"]
    assert quiet.phone("alice").subscribe().status == 200


def test_captured_credentials_are_no_use_again_or_elsewhere(quiet):
    phone, thief = quiet.phone(), quiet.phone("mallory")
    request = phone.authorised(phone.uri())
    assert thief.exchange(request).status == 401
    assert phone.exchange(request).status == 200
    proof = re.search(rb"Authorization: (.*)\r", request)[1].decode()
    assert phone.exchange(phone.build(phone.uri(), Authorization=proof, Call_ID="another")).status == 401


def test_a_nonce_cannot_be_used_to_aim_notifies_at_another_port(quiet):
    phone, victim = quiet.phone(), quiet.phone()
    challenge = phone.exchange(phone.build(phone.uri()))["WWW-Authenticate"]
    proof = credentials(challenge, "alice", PASSWORD, phone.uri())
    phone.send(
        phone.build(phone.uri(), Authorization=proof, Via=f"SIP/2.0/UDP {victim.address};branch=z9hG4bK1")
    )
    assert victim.receive().status == 401


@pytest.mark.parametrize("header", ["Contact", "Record_Route"])
def test_notifies_follow_the_flow_whatever_the_headers_name(quiet, header):
    phone, victim = quiet.phone(), quiet.phone()
    assert phone.subscribe(**{header: f"<sip:{victim.address};lr>"}).status == 200
    assert phone.notify().body == b""
    assert victim.exchange(victim.build(victim.uri(), "OPTIONS")).status == 200
    assert victim.receive(0.01) is None and not victim._notifies


@pytest.mark.parametrize("expires", [0, 3600])
def test_nobody_can_touch_anothers_subscription(node, expires):
    phone, thief = node.subscribed(), node.phone("mallory")
    thief.call_id, thief.tag, thief.to_tag, thief.cseq = phone.call_id, phone.tag, phone.to_tag, 1000
    assert thief.subscribe("area=006037", Expires=expires).status == 403
    node.publish()
    assert len(phone.drain()) == 1


def test_removing_an_account_ends_its_subscriptions(node):
    phones, bystander = [node.subscribed(), node.subscribed(tcp=True)], node.subscribed(user="bob")
    node.run("accounts", "remove", "alice")
    assert [phone.notify()["Subscription-State"] for phone in phones] == ["terminated;reason=rejected"] * 2
    assert node.phone().subscribe().status == 401
    node.deliveries(node.publish(), matched=1)
    assert bystander.notify().body


def test_a_new_password_ends_them_and_a_new_place_moves_them(node):
    node.account("alice", "--area", "036061")
    phone = node.subscribed("")
    node.publish(area="006037", headline="Los Angeles")
    node.account("alice", "--replace", "--area", "006037")
    assert phone.notify().element("headline") == "Los Angeles"
    node.account("alice", "--replace", password="another")
    assert phone.notify()["Subscription-State"] == "terminated;reason=deactivated"


def test_subscriptions_are_limited_and_dead_ones_make_room(tmp_path):
    with Node(tmp_path / "node", "[sip]\nsubscriptions_per_account = 2") as node:
        forgetful, stream = node.subscribed(), node.subscribed("area=036047", tcp=True)
        refusal = node.phone().subscribe()
        assert (refusal.status, refusal["Warning"]) == (
            403,
            '399 alertd "an account may hold 2 subscriptions"',
        )
        forgetful.notify(481)
        node.subscribed()
        stream.close()
        until(lambda: node.metric("alertd_connections") == 0)
        node.subscribed()
        assert node.metric("alertd_subscriptions") == 2


def test_no_secret_is_stored_or_logged(node):
    node.subscribed()
    node.publish()
    assert node.stop() == 0
    kept = b"".join(path.read_bytes() for path in (node.log, *node.data.rglob("*")) if path.is_file())
    assert b"alice" in kept
    assert PASSWORD.encode() not in kept and node.token.encode() not in kept
