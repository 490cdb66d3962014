"""The node's signing key, and the certificates that others are known by."""

import base64
import hashlib
import re
import secrets
import warnings
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.utils import CryptographyDeprecationWarning
from cryptography.x509 import Certificate

from alertd.errors import InputError

KEY_BITS = 2048
LIFETIME = timedelta(days=20 * 365)
_CLOCK_SKEW = timedelta(days=1)

# Issuers still use DSA and odd serial numbers. The verdict reports that; standard error should not.
warnings.filterwarnings("ignore", category=CryptographyDeprecationWarning, module=r"alertd\.cap\.")

_PEM = re.compile(rb"BEGIN (?:X509 )?CERTIFICATE-+([^-]*)-+END")


@dataclass(frozen=True)
class SigningKey:
    private_key: rsa.RSAPrivateKey = field(repr=False)
    certificate: Certificate

    @classmethod
    def generate(cls, name: str) -> Self:
        """A key with a self-signed certificate. It rides in every alert, so it has no extensions."""
        key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)
        common_name = name.encode()[:64].decode(errors="ignore") or "alertd"  # RFC 5280 appendix A.1
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            issuer_name=subject,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=secrets.randbits(62) + 1,
            not_valid_before=(now - _CLOCK_SKEW).replace(tzinfo=None),
            not_valid_after=(now + LIFETIME).replace(tzinfo=None),
        )
        return cls(key, builder.sign(key, hashes.SHA256()))

    @classmethod
    def from_pem(cls, data: bytes) -> Self:
        """Load what `to_pem` wrote. The file is the node's own, so the slow test of its primes is skipped."""
        try:
            key = serialization.load_pem_private_key(data, None, unsafe_skip_rsa_key_validation=True)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise InputError("the key file holds no unencrypted PEM private key", "key") from None
        if not isinstance(key, rsa.RSAPrivateKey) or key.key_size < KEY_BITS:
            raise InputError(f"the signing key must be RSA, of {KEY_BITS} bits or more", "key")
        for certificate in load_certificates(data):
            if certificate.public_key() == key.public_key():
                return cls(key, certificate)
        raise InputError("the key file holds no certificate for its private key", "key")

    def to_pem(self) -> bytes:
        key = self.private_key.private_bytes(
            Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return key + self.certificate.public_bytes(Encoding.PEM)


def fingerprint(certificate: Certificate) -> str:
    """Names the public key, so it stays the same when a certificate is renewed."""
    return hashlib.sha256(public_key_info(certificate.public_key())).hexdigest()


def key_id(certificate: Certificate) -> str:
    """A label for people. It is too short to decide trust by."""
    return fingerprint(certificate)[:6]


def certificate_pem(certificate: Certificate) -> str:
    return certificate.public_bytes(Encoding.PEM).decode()


def public_key_info(key: CertificatePublicKeyTypes) -> bytes:
    return key.public_bytes(Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def in_date(certificate: Certificate, now: datetime) -> bool:
    return certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc


def load_certificates(data: bytes) -> list[Certificate]:
    """Certificates from DER, a PEM bundle, or the bare base64 of an <X509Certificate> element."""
    # Dropping zero bytes reads the UTF-16 that PowerShell's ">" writes; "\n" is PEM copied from JSON.
    text = data.replace(b"\0", b"").replace(b"\\r", b"").replace(b"\\n", b"")
    try:
        if blocks := _PEM.findall(text):
            return [load_der(base64.b64decode(block)) for block in blocks]
        return [load_der(data if data.startswith(b"\x30") else base64.b64decode(text))]
    except ValueError:
        if b"CERTIFICATE-" in text:
            problem = "a certificate is damaged or cut short"
        elif b" KEY-" in text:
            problem = "this is a key, not a certificate"
        else:
            problem = "no certificate found"
        raise InputError(f"{problem}: expected an X.509 certificate as PEM or DER", "certificate") from None


def load_der(der: bytes) -> Certificate:
    """Raises ValueError now for the faults that cryptography would only find on first use."""
    try:
        certificate = x509.load_der_x509_certificate(der)
        certificate.public_key()
        certificate.subject.rfc4514_string()
    except (x509.InvalidVersion, UnsupportedAlgorithm, TypeError, KeyError) as error:
        raise ValueError(str(error)) from None
    return certificate
