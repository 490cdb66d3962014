import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from alertd.cap.keys import SigningKey, certificate_pem, fingerprint, load_certificates
from alertd.errors import InputError
from tests.support.alerts import signing_key

KEY, OTHER = signing_key(), signing_key("stranger")
PEM = certificate_pem(KEY.certificate)
PRIVATE = KEY.to_pem().removesuffix(PEM.encode())


def test_a_key_survives_its_file():
    loaded = SigningKey.from_pem(KEY.to_pem())
    assert loaded.private_key.private_numbers() == KEY.private_key.private_numbers()
    assert fingerprint(loaded.certificate) == fingerprint(KEY.certificate) != fingerprint(OTHER.certificate)


def test_a_key_needs_its_own_certificate():
    with pytest.raises(InputError, match="no certificate for its private key"):
        SigningKey.from_pem(PRIVATE + certificate_pem(OTHER.certificate).encode())
    with pytest.raises(InputError, match="no unencrypted PEM private key"):
        SigningKey.from_pem(PEM.encode())


@pytest.mark.parametrize(
    "data",
    [
        PEM.encode(),
        PEM.replace("\n", "\r\n").encode("utf-16"),
        PEM.replace("\n", "\\n").encode(),
        "".join(PEM.splitlines()[1:-1]).encode(),
        KEY.certificate.public_bytes(Encoding.DER),
    ],
    ids=["pem", "utf-16", "json", "base64", "der"],
)
def test_a_certificate_loads_however_it_was_saved(data):
    assert load_certificates(data) == [KEY.certificate]


def test_a_bundle_gives_every_certificate():
    bundle = PEM + certificate_pem(OTHER.certificate)
    assert load_certificates(bundle.encode()) == [KEY.certificate, OTHER.certificate]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "no certificate"), (PEM[:300].encode(), "cut short"), (PRIVATE, "this is a key")],
    ids=["empty", "cut", "key"],
)
def test_what_is_not_a_certificate_is_explained(data, cause):
    with pytest.raises(InputError, match=cause):
        load_certificates(data)
