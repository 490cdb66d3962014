"""Signatures, with xmlsec1 as the other party."""

import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from alertd.cap import xml
from alertd.cap.keys import certificate_pem
from alertd.cap.reader import read
from alertd.cap.signature import sign, verify
from alertd.cap.xml import DSIG
from alertd.cap.xmldsig import ENVELOPED, EXCLUSIVE, RSA_SHA256, SHA256
from alertd.errors import InputError
from tests.support.alerts import assert_valid, document, signing_key
from tests.support.outside import program

KEY, STRANGER = signing_key(), signing_key("stranger")
PINNED = [KEY.certificate]
SIGNED = sign(document(), KEY)
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"


def signature_of(data):
    return re.search(rb"<Signature .*</Signature>", data, re.DOTALL)[0]


def with_child(data, child):
    return data.replace(b"</alert>", child + b"</alert>")


def certificate_for(private_key):
    name, now = x509.Name.from_rfc4514_string("CN=issuer"), datetime.now(UTC).replace(tzinfo=None)
    day = timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, private_key.public_key(), 1, now - day, now + day)
    return builder.sign(private_key, hashes.SHA256())


@pytest.fixture
def xmlsec_verifies(tmp_path):
    def verifies(data):
        (tmp_path / "node.pem").write_text(certificate_pem(KEY.certificate))
        command = [program("xmlsec1"), "--verify", "--trusted-pem", tmp_path / "node.pem", "-"]
        return subprocess.run(command, input=data, capture_output=True).returncode == 0

    return verifies


@pytest.fixture
def xmlsec_sign(tmp_path):
    def signed(data=None, key=KEY.private_key, method=RSA_SHA256, digest=SHA256, c14n=EXCLUSIVE, **reference):
        template = (
            f'<Signature xmlns="{DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="{c14n}"/>'
            f'<SignatureMethod Algorithm="{method}"/><Reference URI="{reference.get("uri", "")}">'
            f'<Transforms><Transform Algorithm="{ENVELOPED}"/>{reference.get("transform", "")}</Transforms>'
            f'<DigestMethod Algorithm="{digest}"/><DigestValue/></Reference></SignedInfo>'
            "<SignatureValue/></Signature>"
        )
        pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (tmp_path / "key.pem").write_bytes(key.private_bytes(*pem))
        (tmp_path / "in.xml").write_bytes(with_child(data or document(), template.encode()))
        command = [program("xmlsec1"), "--sign", "--privkey-pem", "key.pem", "--id-attr:Id", "info"]
        if "--lax-key-search" in subprocess.getoutput(f"{command[0]} --help-sign"):  # 1.3 wants a <KeyInfo>
            command.append("--lax-key-search")
        command += ["--id-attr:Id", "alert", "in.xml"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    return signed


@pytest.mark.parametrize(
    "data",
    [
        document(),
        document(instruction="a&#13;b &amp; <![CDATA[<c>]]> \U0001f32a<!-- aside -->"),
        b'<?xml-stylesheet href="a.xsl"?>\n<!-- before -->' + document() + b"\n<!-- after -->",
        document().replace(b"<alert ", b'<alert xmlns:unused="urn:x" ').replace(b"\n", b"\r\n"),
        re.sub(rb"<(/?)", rb"<\1cap:", document()).replace(b"xmlns", b"xmlns:cap"),
        document().replace(b"<alert ", f'<alert xmlns:ds="{DSIG}" '.encode()),
        document().decode().encode("utf-16"),
    ],
    ids=["plain", "escapes", "prolog", "crlf", "prefix", "signature prefix", "utf-16"],
)
def test_what_we_sign_xmlsec1_verifies_and_the_schemas_accept(data, xmlsec_verifies):
    signed = sign(data, KEY)
    assert xmlsec_verifies(signed)
    assert not xmlsec_verifies(signed.replace(b"Tornado", b"Typhoon"))
    assert_valid(signed)
    verdict = verify(signed, PINNED)
    assert (verdict.state, verdict.algorithm, verdict.weak) == ("trusted", "rsa-sha256", False)
    assert read(signed).alert == read(data).alert


@pytest.mark.parametrize("c14n", [EXCLUSIVE, INCLUSIVE, f"{INCLUSIVE}#WithComments"])
@pytest.mark.parametrize("transformed", [False, True])
def test_what_xmlsec1_signs_we_verify(c14n, transformed, xmlsec_sign):
    data = document(info="<!-- aside -->").replace(b"<alert ", b'<alert xmlns:x="urn:x" xml:lang="en" ')
    signed = xmlsec_sign(data, c14n=c14n, transform=f'<Transform Algorithm="{c14n}"/>' * transformed)
    assert verify(signed, PINNED).state == "trusted"
    assert verify(signed.replace(b"Tornado", b"Typhoon"), PINNED).state == "broken"


def test_a_reference_to_the_alerts_own_id_covers_it(xmlsec_sign):
    signed = xmlsec_sign(document().replace(b"<alert ", b'<alert Id="a" '), uri="#a")
    assert verify(signed, PINNED).state == "trusted"


def test_ecdsa_is_verified(xmlsec_sign):
    key = ec.generate_private_key(ec.SECP256R1())
    assert (
        verify(xmlsec_sign(key=key, method=f"{MORE}ecdsa-sha256"), [certificate_for(key)]).state == "trusted"
    )


@pytest.mark.parametrize(
    "weakness",
    [
        {"method": f"{DSIG}rsa-sha1"},
        {"digest": f"{DSIG}sha1"},
        {"key": rsa.generate_private_key(65537, 1024)},
    ],
    ids=["sha-1 signature", "sha-1 digest", "short key"],
)
def test_a_weak_signature_is_trusted_only_by_the_setting(weakness, xmlsec_sign):
    signed, pinned = xmlsec_sign(**weakness), [certificate_for(weakness.get("key", KEY.private_key))]
    verdicts = [verify(signed, pinned), verify(signed, pinned, allow_weak=True)]
    assert [(each.state, each.weak) for each in verdicts] == [("untrusted", True), ("trusted", True)]


def test_the_states():
    assert verify(document(), PINNED).state == "unsigned"
    assert verify(SIGNED, []).state == "untrusted"
    assert verify(sign(document(), signing_key("node ")), PINNED).state == "untrusted"
    assert verify(SIGNED, PINNED, now=datetime(2200, 1, 1, tzinfo=UTC)).state == "untrusted"
    altered = SIGNED.replace(b"Actual", b"Test")
    assert verify(altered, []).state == "unverifiable"
    assert verify(altered, PINNED).state == "broken"


def test_a_signed_alert_is_not_signed_again():
    with pytest.raises(InputError, match="already signed"):
        sign(SIGNED, STRANGER)


def test_cosignatures_each_cover_the_bare_alert():
    both = with_child(SIGNED, signature_of(sign(document(), STRANGER)))
    for key in (KEY, STRANGER):
        verdict = verify(both, [key.certificate])
        assert (verdict.state, verdict.signer) == ("trusted", key.certificate)
        assert verify(both.replace(b"Tornado", b"Typhoon"), [key.certificate]).state == "broken"


FORGED = document(instruction="Go outside.")
GENUINE = SIGNED.partition(b"?>")[2]
CERTIFICATE = re.compile(rb"<KeyInfo>.*</KeyInfo>")
FORGERIES = {
    "a copied signature": with_child(FORGED, signature_of(SIGNED)),
    "a copied certificate": CERTIFICATE.sub(CERTIFICATE.search(SIGNED)[0], sign(FORGED, STRANGER)),
    "no certificate": CERTIFICATE.sub(b"", with_child(FORGED, signature_of(SIGNED))),
    "the original in an object": with_child(
        FORGED,
        signature_of(SIGNED).replace(b"</Signature>", b"<Object>" + document() + b"</Object></Signature>"),
    ),
    "an added info": with_child(SIGNED, b"<info><event>Picnic</event></info>"),
    "a stranger's good signature first": with_child(sign(FORGED, STRANGER), signature_of(SIGNED)),
    "a second SignedInfo": SIGNED.replace(b"<SignatureValue>", b"<SignedInfo/><SignatureValue>"),
    "hmac": SIGNED.replace(b"rsa-sha256", b"hmac-sha256"),
    "a digest in a comment": re.sub(
        rb"<DigestValue>",
        b"<DigestValue><!--" + re.search(rb"<DigestValue>([^<]*)", sign(FORGED, STRANGER))[1] + b"-->",
        with_child(FORGED, signature_of(SIGNED)),
    ),
    "a processing instruction": SIGNED.replace(b"cover now", b"cover<?x?> now"),
}


@pytest.mark.parametrize("trick", FORGERIES)
def test_a_forgery_under_a_trusted_key_is_broken(trick):
    assert verify(FORGERIES[trick], PINNED, allow_weak=True).state == "broken"


def test_a_genuine_alert_wrapped_in_a_forged_one_signs_nothing():
    wrapped = with_child(FORGED, b"<wrapper>" + GENUINE + b"</wrapper>")
    assert verify(wrapped, PINNED).state == "unsigned"
    with pytest.raises(InputError, match="only one alert"):
        read(wrapped)


def test_a_signature_over_part_of_an_alert_is_not_believed(xmlsec_sign):
    by_id = xmlsec_sign(document().replace(b"<info>", b'<info Id="part">'), uri="#part")
    xpath = "<XPath>not(ancestor-or-self::*[local-name()='status'])</XPath>"
    transform = f'<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">{xpath}</Transform>'
    for signed in (by_id, xmlsec_sign(transform=transform)):
        verdict = verify(signed, PINNED)
        assert verdict.state == "broken"
        assert "cannot be checked" in verdict.detail


@pytest.mark.parametrize(
    "data",
    [
        SIGNED.replace(b"eoc@example.org", b"eoc@example<!-- -->.org"),
        SIGNED.replace(b"Take cover", b"Take<!-- no --> cover"),
        SIGNED.replace(b"</Signature>", b"<Object>" + FORGED + b"</Object></Signature>"),
        with_child(SIGNED, f'<Signature xmlns="{DSIG}">'.encode() + FORGED + b"</Signature>"),
    ],
    ids=["comment in sender", "comment in text", "object", "second signature"],
)
def test_what_a_signature_leaves_uncovered_is_never_read(data):
    assert verify(data, PINNED).state == "trusted"
    reading = read(data)
    assert reading.alert == read(SIGNED).alert
    assert any("does not cover" in line for line in reading.warnings) == (FORGED in data)


def test_signatures_are_counted():
    with pytest.raises(InputError, match="at most 8 signatures"):
        read(with_child(SIGNED, signature_of(SIGNED) * 8))


def test_the_largest_alert_is_still_carried_once_signed(xmlsec_verifies):
    resource = (
        "<resource><resourceDesc>a</resourceDesc><mimeType>audio/mpeg</mimeType><derefUri>{}</derefUri>"
    )
    audio = "A" * (xml.MAX_DOCUMENT - len(document(info=resource.format("") + "</resource>")))
    signed = sign(document(info=resource.format(audio) + "</resource>"), KEY)
    assert len(signed) > xml.MAX_DOCUMENT
    assert verify(signed, PINNED).state == "trusted"
    assert xmlsec_verifies(signed)
    assert read(signed).alert.infos[0].resources[0].deref_uri == audio


def test_nothing_is_signed_that_could_not_be_read_again():
    with pytest.raises(xml.TooLarge):
        sign(document(instruction=f"<![CDATA[{'&' * 1_100_000}]]>"), KEY)
