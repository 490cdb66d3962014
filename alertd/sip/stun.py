"""Answers the STUN Binding requests that keep a UDP flow open (RFC 5626 section 4.4.2, RFC 5389)."""

import ipaddress
import struct

_BINDING_REQUEST = b"\x00\x01"
_BINDING_SUCCESS = 0x0101
_XOR_MAPPED_ADDRESS = 0x0020
_COOKIE = b"\x21\x12\xa4\x42"


def is_binding_request(data: bytes) -> bool:
    return data.startswith(_BINDING_REQUEST) and data[4:8] == _COOKIE and len(data) >= 20


def binding_response(request: bytes, host: str, port: int) -> bytes:
    mask = request[4:20]  # the cookie and the transaction id
    address = bytes(a ^ b for a, b in zip(ipaddress.ip_address(host).packed, mask, strict=False))
    value = struct.pack("!HH", 1 if len(address) == 4 else 2, port ^ 0x2112) + address
    attribute = struct.pack("!HH", _XOR_MAPPED_ADDRESS, len(value)) + value
    return struct.pack("!HH", _BINDING_SUCCESS, len(attribute)) + mask + attribute
