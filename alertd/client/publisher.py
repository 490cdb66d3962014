"""The public publisher: a node's REST API.

Every request is safe to repeat. A CAP document has its own identity, and a JSON form is given an
`identifier` before the first try, so a node that already has it answers with what it stored.
"""

import asyncio
import io
import json
import random
import secrets
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self
from urllib.parse import quote

import aiohttp
from yarl import URL

from alertd.cap.text import printable
from alertd.client import errors
from alertd.client.dialog import seconds
from alertd.client.fetch import http_failure, read_at_most
from alertd.errors import InputError

MAX_ANSWER = 32 * 1024 * 1024
FIRST_BACKOFF = 0.5
LONGEST_WAIT = 10.0

Json = dict[str, Any]
Content = bytes | Mapping[str, Any]

_PASSING = (429, 502, 503, 504)
_ERRORS: dict[int, type[errors.PublishError]] = {
    **dict.fromkeys((400, 413, 415, 422), errors.InvalidAlert),
    **dict.fromkeys((401, 403), errors.NotAuthorised),
    **dict.fromkeys((404, 410), errors.UnknownAlert),
    409: errors.Conflict,
}


@dataclass(frozen=True, slots=True)
class Published:
    """A message that the node has on disk. `answer` is all that the node said."""

    id: str
    identifier: str
    state: str
    matched: int | None  # a repeat does not say
    warnings: tuple[str, ...]
    repeated: bool  # the node had it already, perhaps from a try whose answer was lost
    answer: Json = field(repr=False)


class Publisher:
    """Publishes CAP XML (bytes) or the JSON form (a mapping). Every method raises PublishError.

    async with Publisher("http://127.0.0.1:8080", token) as node:
        published = await node.publish({"event": "TOR", "area": "036061"})
    """

    def __init__(self, url: str, token: str | None = None, *, retries: int = 4, timeout: float = 30) -> None:
        try:
            self._base = URL(url.strip().rstrip("/"))
            if self._base.scheme not in ("http", "https") or not self._base.host or self._base.user:
                raise ValueError
            self._base.host.encode("idna")
        except ValueError:
            raise InputError("the node's URL must be like http://HOST:8080", "url") from None
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("the token holds characters that no token has", "token")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._retries, self._timeout = max(retries, 0), aiohttp.ClientTimeout(total=timeout)
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(headers=self._headers, timeout=self._timeout)
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._session:
            await self._session.close()
        self._session = None

    async def publish(self, alert: Content) -> Published:
        return await self._store("/v1/alerts", alert)

    async def update(self, alert_id: str, changes: Mapping[str, Any]) -> Published:
        """Replace an alert. `changes` has the keys of the JSON form that differ."""
        return await self._store(_path(alert_id, "update"), changes)

    async def cancel(
        self, alert_id: str, note: str | None = None, identifier: str | None = None
    ) -> Published:
        form = {"identifier": identifier} | ({"note": note} if note else {})
        return await self._store(_path(alert_id, "cancel"), form)

    async def preview(self, alert: Content) -> Json:
        """Whom it would reach and what they would read. Nothing is sent."""
        return (await self._call("POST", "/v1/alerts/preview", alert))[1]

    async def deliveries(self, alert_id: str) -> Json:
        return (await self._call("GET", _path(alert_id, "deliveries")))[1]

    async def list(self, **filters: str | float) -> AsyncIterator[Json]:
        """The alerts in force, page after page. The filters are those of a SIP URI."""
        query: str | None = URL.build(query=filters).raw_query_string
        while query is not None:
            _, page = await self._call("GET", f"/v1/alerts?{query}")
            for alert in page.get("alerts", ()):
                yield alert
            # Only its query is used, so that the token goes to no other host.
            query = URL(page["next"], encoded=True).raw_query_string if page.get("next") else None

    async def _store(self, path: str, content: Content) -> Published:
        if isinstance(content, Mapping) and content.get("identifier") is None:
            content = {**content, "identifier": f"{datetime.now(UTC):%Y%m%d}-{secrets.token_hex(6)}"}
        status, answer = await self._call("POST", path, content, stores=True)
        if "id" not in answer:
            raise errors.PublishError(f"{self._base} does not answer as an alertd node does", status)
        return Published(
            id=answer["id"],
            identifier=answer.get("identifier", ""),
            state=answer.get("state", ""),
            matched=answer.get("matched"),
            warnings=tuple(answer.get("warnings", ())),
            repeated=status == 200,
            answer=answer,
        )

    async def _call(
        self, method: str, path: str, content: Content | None = None, *, stores: bool = False
    ) -> tuple[int, Json]:
        if self._session is None:
            raise RuntimeError("enter the Publisher with 'async with' first")
        url = URL(f"{self._base}{path}", encoded=True)
        body, headers = _encoded(content)
        arrived = False
        for tries in range(self._retries + 1):
            status, asked = None, 0
            data = None if body is None else io.BytesIO(body)  # aiohttp warns of megabytes as bytes
            try:
                request = self._session.request(
                    method, url, data=data, headers=headers, allow_redirects=False
                )
                async with request as response:
                    status, asked = response.status, seconds(response.headers.get("Retry-After")) or 0
                    answer = _decoded(await read_at_most(response, MAX_ANSWER))
                if status not in _PASSING:
                    return status, self._checked(status, answer)
                arrived, problem = True, f"the node is unavailable: {_detail(status, answer)}"
            except (aiohttp.ClientError, OSError) as error:
                arrived = arrived or not isinstance(error, aiohttp.ClientConnectorError)
                problem = f"cannot reach the node at {self._base}: {http_failure(error)}"
            if tries < self._retries:
                backoff = FIRST_BACKOFF * 2 ** min(tries, 10) * random.uniform(0.5, 1)
                await asyncio.sleep(min(max(backoff, asked), LONGEST_WAIT))
        if stores and arrived and isinstance(content, Mapping):
            problem += f"; it may have been stored, so repeat it with the identifier {content['identifier']}"
        raise errors.NodeUnavailable(problem, status)

    def _checked(self, status: int, answer: Json | None) -> Json:
        if answer is None or 300 <= status < 400:
            raise errors.PublishError(f"{self._base} answered {status}, not as an alertd node does", status)
        if status >= 400:
            raise _ERRORS.get(status, errors.PublishError)(
                _detail(status, answer), status, answer.get("field")
            )
        return answer


def _path(alert_id: str, action: str) -> str:
    if not alert_id.strip(" ."):
        raise InputError("the alert's id is empty", "id")
    return f"/v1/alerts/{quote(alert_id.strip(), safe='')}/{action}"


def _encoded(content: Content | None) -> tuple[bytes | None, dict[str, str]]:
    if content is None:
        return None, {}
    if isinstance(content, bytes):
        return content, {"Content-Type": "application/cap+xml"}
    if not isinstance(content, Mapping):
        raise TypeError("an alert is CAP XML as bytes, or the JSON form as a mapping")
    return json.dumps(dict(content), default=datetime.isoformat).encode(), {
        "Content-Type": "application/json"
    }


def _decoded(body: bytes | None) -> Json | None:
    try:
        answer = json.loads(body or b"")
    except (ValueError, RecursionError):
        return None
    return answer if isinstance(answer, dict) else None


def _detail(status: int, problem: Json | None) -> str:
    said = problem and (problem.get("detail") or problem.get("title"))
    return printable(str(said))[:1000] if said else f"status {status}"
