import time

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from alertd.cap.keys import SigningKey, certificate_pem, fingerprint, load_certificates
from alertd.cap.summary import open_voucher
from alertd.store.keyring import list_signers


def shown(admin):
    [certificate] = load_certificates(admin.run("keys", "show").out.encode())
    return certificate


def uses(admin):
    return {key["fingerprint"]: key["use"] for key in admin.listed("keys")}


@pytest.fixture(scope="module")
def issuer():
    return SigningKey.generate("County \x1b[31mEOC").certificate


def test_show_prints_the_certificate_alone_and_starts_no_store(admin):
    assert admin.run("keys", "show") == (0, certificate_pem(shown(admin)), "")
    assert not (admin.data / "store").exists()
    assert (admin.data / "keys" / "0.pem").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("encoding", [Encoding.PEM, Encoding.DER])
def test_a_certificate_is_trusted_within_limits_until_removed(admin, issuer, encoding):
    key = fingerprint(issuer)
    admin.run("keys", "trust", "-", "--area", "36061", "--event", "TOR", stdin=issuer.public_bytes(encoding))
    trusted = admin.listed("keys")[-1]
    assert (trusted["fingerprint"], trusted["use"], trusted["agency"]) == (key, "trusted", f"key:{key}")
    assert (trusted["areas"], trusted["events"]) == (["036061"], ["TOR"])
    assert "County \\x1b[31mEOC" in admin.run("keys", "list").out
    assert "no key matches" in admin.refusal("keys", "remove", key[:5])
    admin.run("keys", "remove", key[:6])
    assert key not in uses(admin)


def test_trusting_again_replaces_the_limits(admin, issuer):
    pem = issuer.public_bytes(Encoding.PEM)
    admin.run("keys", "trust", "-", "--area", "36061", stdin=pem)
    assert "in place of" in admin.run("keys", "trust", "-", "--name", "eoc", "--agency", "NY", stdin=pem).err
    _, trusted = admin.listed("keys")
    assert (trusted["name"], trusted["agency"], trusted["areas"]) == ("eoc", "NY", [])
    admin.run("keys", "remove", "eoc")
    assert list(uses(admin).values()) == ["signing"]


def test_only_one_certificate_is_trusted_at_a_time(admin, issuer):
    both = certificate_pem(issuer) + certificate_pem(shown(admin))
    assert "2 unrelated certificates" in admin.refusal("keys", "trust", "-", stdin=both.encode())
    assert "no certificate" in admin.refusal("keys", "trust", "-", stdin=b"hello")


def test_a_staged_key_is_announced_and_endorsed_and_signs_a_week_later(admin, monkeypatch):
    old = shown(admin)
    admin.run("keys", "rotate", "--days", "1")
    admin.run("keys", "rotate")
    assert shown(admin) == old
    assert list(uses(admin).values()) == ["signing", "staged"]
    _, staged = admin.ask(list_signers).values()

    later = time.time() + 7 * 86_400
    assert staged.signs_from == pytest.approx(later, abs=600)
    monkeypatch.setattr(time, "time", lambda: later)
    new = shown(admin)
    assert certificate_pem(new) == staged.certificate
    assert open_voucher(staged.endorsement, new.public_bytes(Encoding.DER), [old])["successor"]


def test_a_retired_key_can_be_withdrawn_and_the_one_in_use_cannot(admin):
    old = fingerprint(shown(admin))
    admin.run("keys", "rotate", "--now")
    new = fingerprint(shown(admin))
    assert uses(admin) == {old: "retired", new: "signing"}
    assert "in use" in admin.refusal("keys", "remove", new)
    admin.run("keys", "remove", old)
    assert uses(admin) == {new: "signing"}


def test_a_compromised_key_endorses_nothing_and_is_gone(admin):
    admin.run("keys", "rotate")
    before = uses(admin)
    admin.run("keys", "rotate", "--compromised")
    [(key, signer)] = admin.ask(list_signers).items()
    assert key == fingerprint(shown(admin))
    assert key not in before
    assert signer.endorsement is None
    assert len(list((admin.data / "keys").iterdir())) == 1


@pytest.mark.parametrize("options", ["--days 3 --now", "--days 3 --compromised", "--days -1", "--days nan"])
def test_a_bad_delay_is_refused(admin, options):
    assert "days" in admin.refusal("keys", "rotate", *options.split())


def test_a_running_node_signs_with_the_new_key_at_once(admin, node):
    admin.data = node.data
    admin.run("keys", "rotate", "--now")
    document = node.get(f"/v1/alerts/{node.publish()}.xml").body
    assert b"".join(shown(admin).public_bytes(Encoding.PEM).splitlines()[1:-1]) in b"".join(document.split())
    assert {each["fingerprint"] for each in node.get("/v1/trust").json["certificates"]} == uses(admin).keys()
