import pytest

from alertd.sip.authenticator import (
    FAILURE_WINDOW,
    FAILURES_BEFORE_SUSPICION,
    FAILURES_PER_PAIR,
    NONCE_LIFETIME,
    Authenticator,
)
from alertd.sip.digest import expected_response, make_secret
from alertd.sip.errors import SipError
from tests.support.phone import credentials

SECRET = make_secret("ann", "realm", "pw")


@pytest.fixture
def server():
    return Authenticator("realm", ["MD5", "SHA-256"])


def proof(server, user="ann", password="pw", host="h", now=0, **options):
    challenge = server.challenge(host, "00000000", now).headers[0][1]
    return credentials(challenge, user, password, "sip:x", **options)


def judge(server, header, host="h", now=0):
    fields = server.credentials([header], host, "00000000", now)
    return server.verify(fields, "SUBSCRIBE", SECRET if fields["username"] == "ann" else None, host, now)


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_examples_of_rfc_7616(algorithm, response):
    fields = {
        "algorithm": algorithm,
        "uri": "/dir/index.html",
        "nonce": "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
        "nc": "00000001",
        "cnonce": "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
        "qop": "auth",
    }
    secret = make_secret("Mufasa", "http-auth@example.org", "Circle of Life")
    assert expected_response(secret, "GET", fields) == response


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256", "SHA-512-256"])
def test_credentials_are_good_once(server, algorithm):
    header = proof(server, algorithm=algorithm)
    assert [judge(server, header), judge(server, header, now=NONCE_LIFETIME - 1)] == ["right", "replayed"]


def test_a_nonce_serves_again_with_the_next_count(server):
    assert [judge(server, proof(server, count=count)) for count in (1, 2, 2)] == [
        "right",
        "right",
        "replayed",
    ]


@pytest.mark.parametrize("where", [{"now": NONCE_LIFETIME}, {"host": "elsewhere"}])
def test_a_nonce_is_stale_later_and_elsewhere(server, where):
    with pytest.raises(SipError) as challenge:
        judge(server, proof(server), **where)
    assert challenge.value.status == 401
    assert "stale=true" in challenge.value.headers[0][1]


def test_md5_is_refused_where_it_is_not_offered():
    server = Authenticator("realm", ["SHA-256"])
    with pytest.raises(SipError) as challenge:
        judge(server, proof(server, algorithm="MD5"))
    assert challenge.value.status == 401


@pytest.mark.parametrize("user", ["ann", "nobody"])
def test_guessing_is_throttled_alike_whether_or_not_the_account_exists(server, user):
    for _ in range(FAILURES_PER_PAIR):
        assert judge(server, proof(server, user, "guess")) == "wrong"
    with pytest.raises(SipError) as refusal:
        judge(server, proof(server, user))
    assert refusal.value.status == 403


def test_the_throttle_lifts(server):
    for _ in range(FAILURES_PER_PAIR):
        judge(server, proof(server, password="guess"))
    later = 2 * FAILURE_WINDOW
    assert judge(server, proof(server, now=later), now=later) == "right"


def test_nobody_is_locked_out_by_a_neighbour_or_a_stranger(server):
    for number in range(2 * FAILURES_BEFORE_SUSPICION):
        judge(server, proof(server, f"neighbour{number}"))
        judge(server, proof(server, password="guess", host=f"h{number}"), host=f"h{number}")
    assert judge(server, proof(server)) == "right"
    with pytest.raises(SipError, match="too many"):
        judge(server, proof(server, "neighbour0"))
