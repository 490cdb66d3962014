"""Turns acknowledged NOTIFYs into the alerts that are genuine and news.

They are opened in order of arrival. One that needs a slow fetch or a key that is not yet pinned is
set aside and tried again, so that it neither is lost nor holds up the rest.
"""

import asyncio
import logging
import random
from collections.abc import Callable, Coroutine
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from alertd.cap.identity import document_hash
from alertd.cap.summary import Forged
from alertd.cap.text import printable
from alertd.cap.xml import MAX_SIGNED
from alertd.client import forms
from alertd.client.dialog import Account
from alertd.client.errors import FetchError
from alertd.client.fetch import VOUCHER, fetch
from alertd.client.history import History
from alertd.client.received import ReceivedAlert
from alertd.client.trust import Pins
from alertd.errors import InputError
from alertd.sip.headers import parameters
from alertd.sip.message import Request

MAX_BACKLOG = 32 * 1024 * 1024  # bytes acknowledged and not yet read by the application
LEAST_WEIGHT = 16 * 1024  # what a small NOTIFY counts for
QUICK_FETCH = 3.0  # while other alerts wait
PATIENT_FETCH = 60.0
RETRY_DELAYS = (0, 1, 2, 4, 8, 15, 30, *[60] * 14)
SUMMARIES_ALONE_FOR = 60.0  # after a summary's document could not be had

log = logging.getLogger(__name__)


class Inbox:
    """`complete` fetches the document behind each summary. `pause` is told when the backlog is full."""

    def __init__(
        self,
        account: Account,
        pins: Pins | None,
        history: History,
        *,
        complete: bool,
        pause: Callable[[bool], None],
    ) -> None:
        self.rejected = 0
        self._account, self._pins, self._history, self._pause = account, pins, history, pause
        self._complete, self._complete_after = complete, 0.0
        self._loop = asyncio.get_running_loop()
        self._arrived: asyncio.Queue[tuple[Request, float] | None] = asyncio.Queue()
        self._opened: asyncio.Queue[tuple[ReceivedAlert, int] | None] = asyncio.Queue()
        self._backlog = 0
        self._tasks: set[asyncio.Task[None]] = set()
        self._fetches = asyncio.Semaphore(4)
        self.spawn(self._work())

    def put(self, notify: Request) -> None:
        self._arrived.put_nowait((notify, self._loop.time()))
        self._weigh(_weight(notify))

    def finish(self) -> None:
        """Nothing more will be put."""
        self._arrived.put_nowait(None)

    async def get(self) -> ReceivedAlert | None:
        """The next alert, or None after the last."""
        if (opened := await self._opened.get()) is None:
            self._opened.put_nowait(None)
            return None
        self._weigh(-opened[1])
        return opened[0]

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run something until the inbox closes."""
        self._tasks.add(task := self._loop.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        self._opened.put_nowait(None)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def document_of(self, summary: ReceivedAlert, within: float) -> ReceivedAlert:
        document, voucher = await self._fetch(summary.url or "", within)
        if document_hash(document) != summary.sha256:
            raise FetchError("the linked document is not the one that the summary names", passing=False)
        full = await self._read(document, voucher, proven=summary.verified)
        # The summary's end is the node's own, which knows the default life and what an update replaces.
        return replace(full, url=summary.url, expires=full.expires or summary.expires)

    def _weigh(self, change: int) -> None:
        was_full = self._backlog >= MAX_BACKLOG
        self._backlog += change
        if was_full != (self._backlog >= MAX_BACKLOG):
            self._pause(not was_full)

    async def _work(self) -> None:
        while arrival := await self._arrived.get():
            notify, at = arrival
            try:
                await self._deliver(notify, QUICK_FETCH)
            except (Forged, FetchError) as error:
                self.spawn(self._persist(notify, at, error))
        self._opened.put_nowait(None)

    async def _persist(self, notify: Request, at: float, error: Forged | FetchError) -> None:
        doubt = error if isinstance(error, Forged) else None
        for tries, delay in enumerate(RETRY_DELAYS):
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            try:
                if doubt and self._pins:
                    await self._pins.update(self._loop.time() if tries else at)
                async with self._fetches:
                    await self._deliver(notify, PATIENT_FETCH)
                return
            except Forged as forged:
                error = forged
                if doubt:
                    break  # even with the node's latest keys
                doubt = forged
            except FetchError as failed:
                error = Forged(f"{doubt}; {failed}") if doubt else failed
                if not failed.passing:
                    break
                if not tries:
                    log.warning("a message is held back: %s", printable(str(error)))
        self._reject(notify, error)

    async def _deliver(self, notify: Request, within: float) -> None:
        """Raises Forged or FetchError if another try could turn out differently."""
        try:
            alert = await self._open(notify, within)
            standing = self._history.admit(alert, datetime.now(UTC))
        except (Forged, FetchError):
            raise
        except Exception as error:  # one bad message must not leave the subscriber deaf
            log.debug("a NOTIFY could not be read", exc_info=not isinstance(error, InputError))
            self._reject(notify, error)
            return
        if standing == "news":
            weight = max(len(alert.document or b""), _weight(notify))
            self._opened.put_nowait((self._history.explain(alert), weight))
            self._weigh(weight)
        elif standing != "repeated":
            log.warning("alert %s is not shown: it is %s", alert.id, standing)
        self._weigh(-_weight(notify))

    def _reject(self, notify: Request, error: Exception) -> None:
        self.rejected += 1
        verdict = "an alert is lost" if isinstance(error, FetchError) else "REJECTED a message"
        log.error("%s: %s", verdict, printable(str(error)))
        self._weigh(-_weight(notify))

    async def _open(self, notify: Request, within: float) -> ReceivedAlert:
        if notify.content_type == forms.TEXT:
            return forms.from_text(notify.body, notify.get("subject"))
        if notify.content_type == forms.SUMMARY:
            return await self._completed(forms.from_summary(notify.body, self._certificates))
        if notify.content_type == forms.LINK:
            url = parameters(notify["content-type"]).get("url", "")
            document, voucher = await self._fetch(url, within)
            return replace(await self._read(document, voucher or notify.get(VOUCHER)), form="link", url=url)
        return await self._read(notify.body, notify.get(VOUCHER))

    async def _completed(self, summary: ReceivedAlert) -> ReceivedAlert:
        if self._complete and summary.id not in self._history and self._loop.time() >= self._complete_after:
            try:
                return await self.document_of(summary, QUICK_FETCH)
            except (FetchError, InputError) as error:
                self._complete_after = self._loop.time() + SUMMARIES_ALONE_FOR
                log.warning("showing the summary alone: %s", printable(str(error)))
        return summary

    async def _fetch(self, url: str, within: float) -> tuple[bytes, str | None]:
        return await fetch(url, most=MAX_SIGNED, within=within, account=self._account)

    async def _read(self, document: bytes, voucher: str | None, proven: bool = False) -> ReceivedAlert:
        # In a thread, since megabytes of XML would keep NOTIFYs from being answered.
        return await asyncio.to_thread(
            forms.from_document, document, voucher, self._certificates, self._account.languages, proven=proven
        )

    @property
    def _certificates(self) -> forms.Pinned:
        return self._pins.certificates if self._pins else None


def _weight(notify: Request) -> int:
    return max(len(notify.body), LEAST_WEIGHT)
