"""Listening addresses: reading them, binding them, and naming them to a peer."""

import errno
import ipaddress
import re
import socket
from functools import lru_cache

from alertd.errors import AlertdError, InputError
from alertd.sip.headers import host_port

WILDCARDS = ("0.0.0.0", "::")
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%\w+)?)\]|([A-Za-z0-9._-]*))(?::([0-9]{1,5}))?")


def read_address(text: str, default_port: int, field: str) -> tuple[str, int]:
    """HOST:PORT, [IPV6]:PORT, HOST, or a bare port, which is on loopback."""
    text = text.strip()
    found = _ADDRESS.fullmatch(f":{text}" if text.isdigit() else text)
    if not found or not text or int(found[3] or 0) > 65535:
        raise InputError(f"{field}: {text!r} is not HOST:PORT (write IPv6 as [::1]:{default_port})", field)
    return found[1] or found[2] or "127.0.0.1", int(found[3] or default_port)


def bind(host: str, port: int, kind: socket.SocketKind, purpose: str) -> socket.socket:
    place = f"{purpose} cannot listen on {host_port(host, port)}"
    try:
        found = socket.getaddrinfo(host, port, type=kind)
    except (socket.gaierror, UnicodeError):
        raise AlertdError(f"{place}: no such host") from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    sock = None
    try:
        sock = socket.socket(family, kind)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)  # [::] serves both families
        if kind == socket.SOCK_STREAM:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        if kind == socket.SOCK_STREAM:
            sock.listen(4096)
    except OSError as error:
        if sock:
            sock.close()
        protocol = "TCP" if kind == socket.SOCK_STREAM else "UDP"
        cause = (
            f"the {protocol} port is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        )
        raise AlertdError(f"{place}: {cause}") from None
    return sock


def bind_pair(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    """UDP and TCP on one port (RFC 3261 section 18.2.1). Port 0 finds one that is free for both."""
    for tries_left in reversed(range(1 if port else 20)):
        udp = bind(host, port, socket.SOCK_DGRAM, "SIP")
        try:
            return udp, bind(host, udp.getsockname()[1], socket.SOCK_STREAM, "SIP")
        except AlertdError:
            udp.close()
            if not tries_left:
                raise
    raise AssertionError("the last try raises")


@lru_cache(maxsize=4096)
def facing(host: str) -> str:
    """Our address on the route to a host. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((host, 9))
            return str(probe.getsockname()[0]).partition("%")[0]
    except OSError:
        return "::1" if ":" in host else "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
