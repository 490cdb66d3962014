"""Stand-ins for a node, which say exactly what a test tells them to."""

import asyncio
import itertools
import json
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

from aiohttp import web
from cryptography.hazmat.primitives.serialization import Encoding

from alertd.cap.compose import compose, compose_cancel
from alertd.cap.identity import alert_id
from alertd.cap.keys import certificate_pem
from alertd.cap.signature import sign
from alertd.cap.summary import summarise, vouch
from alertd.cap.writer import write
from alertd.sip.framing import Framer
from alertd.sip.message import Request, content, encode, parse
from tests.support.alerts import signing_key

CAP = "application/common-alerting-protocol+xml"
PATIENCE = 30

_counties = itertools.count(1, 2)


def new_county():
    """A county of Texas that no other test in this process uses."""
    return f"048{next(_counties):03}"


def warning(age=timedelta(0), sender="eoc", **form):
    return compose({"event": "TOR", "area": "036061", **form}, sender=sender, now=datetime.now(UTC) - age)


def cancel_of(alert):
    return compose_cancel(alert, None, references=(), now=datetime.now(UTC))


def signed(alert, key="node"):
    return sign(write(alert), signing_key(key))


def summary_of(alert, key="node", base="http://127.0.0.1:1"):
    return summarise(
        alert,
        alert.infos[0] if alert.infos else None,
        link=f"{base}/v1/alerts/{alert_id(alert.reference)}.xml",
        document=signed(alert, key),
        key=signing_key(key),
        limit=1200,
        expires=alert.sent + timedelta(hours=1),
    ).encode()


def listed(name, by=None, kind="node", **claims):
    """An entry of /v1/trust, endorsed `by` another key."""
    certificate = signing_key(name).certificate
    entry = {"pem": certificate_pem(certificate), "kind": kind}
    if by:
        der = certificate.public_bytes(Encoding.DER)
        entry["endorsement"] = vouch(der, signing_key(by), **(claims or {"successor": True}))
    return entry


def listing(*entries):
    return json.dumps({"certificates": entries}).encode()


def _lines(headers):
    pairs = ((name.replace("_", "-"), value) for name, value in headers.items())
    return [(name, value) for name, value in pairs if value is not None]


def response(request, status, tag="far", **headers):
    to = request["to"] + ("" if request.to.tag else f";tag={tag}")
    echoed = {name: request[name] for name in ("via", "from", "call-id", "cseq")} | {"to": to}
    return encode(f"SIP/2.0 {status} Reason\r\n") + content(_lines(echoed | headers))


def notify(subscribe, cseq, body=b"", state="active;expires=3600", tag="far", **headers):
    usual = {
        "via": f"SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK{cseq};rport",
        "from": f"<sip:alerts@127.0.0.1>;tag={tag}",
        "to": subscribe["from"],
        "call_id": subscribe["call-id"],
        "cseq": f"{cseq} NOTIFY",
        "event": "common-alerting-protocol",
        "subscription_state": state,
        "content_type": CAP if body else None,
    }
    return b"NOTIFY sip:127.0.0.1 SIP/2.0\r\n" + content(_lines(usual | headers), body)


class Notifier:
    """Accepts every SUBSCRIBE over TCP, and sends the NOTIFYs that it is given."""

    def __init__(self, trust=None):
        self.subscribes, self._answers = asyncio.Queue(), asyncio.Queue()
        self._trust, self._cseq, self._writers = trust, itertools.count(1), []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.uri = f"sip:alerts@127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *failure):
        self._server.close()
        self.hang_up()

    def hang_up(self):
        while self._writers:
            self._writers.pop().close()

    async def subscribe(self):
        return await asyncio.wait_for(self.subscribes.get(), PATIENCE)

    def send(self, body=b"", **headers):
        self._writers[-1].write(notify(self._subscribe, next(self._cseq), body, **headers))

    async def answer(self):
        return (await asyncio.wait_for(self._answers.get(), PATIENCE)).status

    async def notify(self, body=b"", **headers):
        self.send(body, **headers)
        return await self.answer()

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        framer = Framer(0)
        while data := await reader.read(65536):
            for message in filter(None, framer.feed(data)):
                if not isinstance(message, Request):
                    self._answers.put_nowait(message)
                    continue
                self._subscribe = message
                trust = self._trust and f"<{self._trust}>;purpose=info"
                writer.write(response(message, 200, expires=message["expires"], call_info=trust))
                if message["expires"] == "0":
                    self.send(state="terminated;reason=timeout")
                self.subscribes.put_nowait(message)


class Socket(asyncio.DatagramProtocol):
    """One UDP port on loopback."""

    @classmethod
    @asynccontextmanager
    async def open(cls):
        loop = asyncio.get_running_loop()
        transport, self = await loop.create_datagram_endpoint(cls, ("127.0.0.1", 0))
        self.send, self.port = transport.sendto, transport.get_extra_info("sockname")[1]
        try:
            yield self
        finally:
            transport.close()

    def __init__(self):
        self._arrived = asyncio.Queue()

    def datagram_received(self, data, addr):
        self._arrived.put_nowait((data, addr))

    async def datagram(self):
        return await asyncio.wait_for(self._arrived.get(), PATIENCE)

    async def message(self):
        data, source = await self.datagram()
        return parse(data), source


@asynccontextmanager
async def website(handler):
    """The URL of a server on loopback that gives every request to `handler`."""
    runner = web.ServerRunner(web.Server(handler), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


async def following(subscriber):
    return await asyncio.wait_for(anext(subscriber), PATIENCE)


async def eventually(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)
