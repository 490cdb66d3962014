"""The part of XML Signature that an enveloped signature over a whole alert needs.

This is lxml and cryptography rather than signxml. A verdict has to tell "made by a trusted key, then
altered" from "made by a stranger", which takes the signature value and the digest checked apart;
signxml checks them as one. Leaving out transforms and reference look-up also leaves out their attacks.

Every function raises ValueError for a signature that is malformed or of a kind that does not count.
"""

import base64
import copy
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import dsa, ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes as PublicKey
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.x509 import Certificate, ObjectIdentifier
from lxml import etree

from alertd.cap import xml
from alertd.cap.keys import load_der
from alertd.cap.values import shown
from alertd.cap.xml import DSIG, Element, text_of

MAX_EMBEDDED_KEYS = 8
MAX_KEY_BITS = 8192

_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_MORE_2007 = "http://www.w3.org/2007/05/xmldsig-more#"
_DSIG_11 = "http://www.w3.org/2009/xmldsig11#"
_XML = "{http://www.w3.org/XML/1998/namespace}"
_PREFIXES = {"ds": DSIG, "ds11": _DSIG_11}

ENVELOPED = f"{DSIG}enveloped-signature"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
RSA_SHA256 = f"{_MORE}rsa-sha256"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
_INCLUSIVE = ("http://www.w3.org/TR/2001/REC-xml-c14n-20010315", "http://www.w3.org/2006/12/xml-c14n11")

_SHA2 = {"sha224": hashes.SHA224, "sha256": hashes.SHA256, "sha384": hashes.SHA384, "sha512": hashes.SHA512}
_HASHES: dict[str, type[hashes.HashAlgorithm]] = {"sha1": hashes.SHA1, **_SHA2}
_DIGESTS = {
    f"{DSIG}sha1": "sha1",
    f"{_MORE}sha224": "sha224",
    SHA256: "sha256",
    f"{_MORE}sha384": "sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512": "sha512",
}
# HMAC is absent on purpose: a verifier that takes a public key for its secret accepts anyone.
_METHODS = {
    f"{DSIG}rsa-sha1": ("rsa", "sha1"),
    f"{DSIG}dsa-sha1": ("dsa", "sha1"),
    f"{_DSIG_11}dsa-sha256": ("dsa", "sha256"),
    **{f"{_MORE}rsa-{name}": ("rsa", name) for name in _SHA2},
    **{f"{_MORE}ecdsa-{name}": ("ecdsa", name) for name in _HASHES},
    **{f"{_MORE_2007}{name}-rsa-MGF1": ("rsa-pss", name) for name in _SHA2},
}


@dataclass(frozen=True, slots=True)
class Signed:
    """What a <Signature> asserts: that `value` signs `signed_info`, which holds the alert's digest."""

    scheme: str
    hash_name: str
    digest_name: str
    signed_info: bytes
    value: bytes
    intact: bool  # the alert has that digest

    def made_by(self, key: PublicKey) -> bool:
        algorithm = _HASHES[self.hash_name]()
        try:
            if isinstance(key, rsa.RSAPublicKey) and self.scheme == "rsa":
                key.verify(self.value, self.signed_info, padding.PKCS1v15(), algorithm)
            elif isinstance(key, rsa.RSAPublicKey) and self.scheme == "rsa-pss":
                pss = padding.PSS(padding.MGF1(algorithm), algorithm.digest_size)
                key.verify(self.value, self.signed_info, pss, algorithm)
            elif self.scheme == "dsa" and isinstance(key, dsa.DSAPublicKey):
                key.verify(self._value_as_der(), self.signed_info, algorithm)
            elif isinstance(key, ec.EllipticCurvePublicKey) and self.scheme == "ecdsa":
                key.verify(self._value_as_der(), self.signed_info, ec.ECDSA(algorithm))
            else:
                return False
        except (InvalidSignature, UnsupportedAlgorithm, ValueError):
            return False
        return True

    def weak_with(self, key: PublicKey | None = None) -> bool:
        if "sha1" in (self.hash_name, self.digest_name) or self.scheme == "dsa":
            return True
        if isinstance(key, rsa.RSAPublicKey):
            return key.key_size < 2048
        return isinstance(key, ec.EllipticCurvePublicKey) and key.key_size < 256

    def _value_as_der(self) -> bytes:
        half = len(self.value) // 2  # section 6.4: r and s, side by side
        return encode_dss_signature(int.from_bytes(self.value[:half]), int.from_bytes(self.value[half:]))


def examine(root: Element, signature: Element) -> Signed:
    info = _only(signature, "SignedInfo")
    method = _algorithm(_only(info, "SignatureMethod"))
    reference = _only(info, "Reference")
    digest = _algorithm(_only(reference, "DigestMethod"))
    for uri, known in ((method, _METHODS), (digest, _DIGESTS)):
        if uri not in known:
            raise ValueError(f"the algorithm {shown(uri.rpartition('#')[2])} is not accepted")
    scheme, hash_name = _METHODS[method]
    stated = _binary(_only(reference, "DigestValue"))
    covered = _covered(root, signature, reference)
    return Signed(
        scheme=scheme,
        hash_name=hash_name,
        digest_name=_DIGESTS[digest],
        signed_info=_canonical(_standalone(info), _only(info, "CanonicalizationMethod"), comments=True),
        value=signature_value(signature),
        intact=any(hashlib.new(_DIGESTS[digest], data).digest() == stated for data in covered),
    )


def signature_value(signature: Element) -> bytes:
    return _binary(_only(signature, "SignatureValue"))


def algorithm_name(signature: Element) -> str | None:
    method = signature.find("ds:SignedInfo/ds:SignatureMethod", _PREFIXES)
    name = "" if method is None else _algorithm(method).rpartition("#")[2]
    return name[:40] if name and name.isprintable() else None


def embedded_keys(signature: Element) -> list[tuple[PublicKey, Certificate | None]]:
    """The readable keys in <KeyInfo>. Anyone can put anything there, so they prove nothing alone."""
    keys: list[tuple[PublicKey, Certificate | None]] = []
    certificates = signature.findall("ds:KeyInfo/ds:X509Data/ds:X509Certificate", _PREFIXES)
    for element in certificates[:MAX_EMBEDDED_KEYS]:
        with suppress(ValueError):
            certificate = load_der(_binary(element))
            keys.append((certificate.public_key(), certificate))
    for element in signature.findall("ds:KeyInfo/ds:KeyValue/*", _PREFIXES)[:MAX_EMBEDDED_KEYS]:
        with suppress(ValueError, LookupError, OverflowError, UnsupportedAlgorithm):
            keys.append((_bare_key(element), None))
    return [(key, certificate) for key, certificate in keys if getattr(key, "key_size", 0) <= MAX_KEY_BITS]


def _bare_key(element: Element) -> PublicKey:
    def number(name: str) -> int:
        value = int.from_bytes(_binary(_only(element, name)))
        if value.bit_length() > MAX_KEY_BITS:
            raise ValueError("the key is too large")
        return value

    if xml.local_name(element) == "RSAKeyValue":
        return rsa.RSAPublicNumbers(number("Exponent"), number("Modulus")).public_key()
    if xml.local_name(element) == "DSAKeyValue":
        group = dsa.DSAParameterNumbers(number("P"), number("Q"), number("G"))
        return dsa.DSAPublicNumbers(number("Y"), group).public_key()
    oid = _only(element, "NamedCurve", _DSIG_11).get("URI", "").removeprefix("urn:oid:")
    point = _binary(_only(element, "PublicKey", _DSIG_11))
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.get_curve_for_oid(ObjectIdentifier(oid))(), point)


def _covered(root: Element, signature: Element, reference: Element) -> Iterator[bytes]:
    """The bytes that the digest may be over: always the whole alert, less this signature or all of them."""
    uri = reference.get("URI", "")
    own_ids = {f"#{value}" for name in ("Id", "ID", "id", f"{_XML}id") if (value := root.get(name))}
    if uri and uri not in own_ids:
        raise ValueError(f"it refers to {shown(uri)}, not to the whole alert")
    transforms = reference.findall("ds:Transforms/ds:Transform", _PREFIXES)
    if len(transforms) not in (1, 2) or _algorithm(transforms[0]) != ENVELOPED:
        raise ValueError("its transforms are not those of an enveloped signature")

    # Only the empty URI takes in processing instructions beside the root. Neither takes comments (4.4.3.3).
    alert = _standalone(root) if uri else copy.deepcopy(root.getroottree()).getroot()
    xml.detach(alert[root.index(signature)])
    method = transforms[1] if len(transforms) == 2 else None
    yield _canonical(alert, method, comments=False)

    # Canada's issuer and aggregator each sign the bare alert. Nothing in a signature is read as CAP.
    if others := alert.findall(xml.SIGNATURE):
        for other in others:
            xml.detach(other)
        yield _canonical(alert, method, comments=False)


def _standalone(element: Element) -> Element:
    """A copy that is a document of its own: lxml's inclusive C14N of a subtree adds stray xmlns=""."""
    alone = etree.fromstring(etree.tostring(element, with_tail=False))
    method = element.find("ds:CanonicalizationMethod", _PREFIXES)
    if method is not None and _algorithm(method).startswith(_INCLUSIVE):
        for ancestor in element.iterancestors():  # C14N section 2.4: these are inherited
            for name in (f"{_XML}lang", f"{_XML}space"):
                if name not in alone.attrib and (value := ancestor.get(name)) is not None:
                    alone.set(name, value)
    return alone


def _canonical(root: Element, method: Element | None, *, comments: bool) -> bytes:
    uri = _INCLUSIVE[0] if method is None else _algorithm(method)
    family = uri.removesuffix("WithComments")
    if family != EXCLUSIVE and family.removesuffix("#") not in _INCLUSIVE:
        raise ValueError(f"the transform {shown(uri)} is not accepted")
    listed = None if method is None else method.find(f"{{{EXCLUSIVE}}}InclusiveNamespaces")
    prefixes = [] if listed is None else listed.get("PrefixList", "").split()[: xml.MAX_ATTRIBUTES]
    try:
        return etree.tostring(
            root.getroottree(),
            method="c14n",
            exclusive=family == EXCLUSIVE,
            with_comments=comments and family != uri,
            inclusive_ns_prefixes=prefixes,
        )
    except etree.LxmlError:
        raise ValueError("the document has no canonical form") from None


def _only(parent: Element, name: str, namespace: str = DSIG) -> Element:
    found = parent.findall(f"{{{namespace}}}{name}")
    if len(found) != 1:
        raise ValueError(f"it has {len(found) or 'no'} <{name}> where one belongs")
    return found[0]


def _algorithm(element: Element) -> str:
    return element.get("Algorithm", "")


def _binary(element: Element) -> bytes:
    try:
        return base64.b64decode("".join(text_of(element).split()), validate=True)
    except ValueError:
        raise ValueError(f"its <{xml.local_name(element)}> is not base64") from None
