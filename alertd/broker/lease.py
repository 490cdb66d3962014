"""A node's right to send for its shards, and how that passes from one node to another.

A node that has not renewed in time stops sending new alerts, since another may have taken over.
One that returns waits for its stand-in to let go. So no subscription has two senders.
"""

import asyncio
import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from alertd.broker.site import Site
from alertd.store.connection import StoreUnavailable
from alertd.store.subscriptions import NOBODY, heartbeat, list_nodes

_POLL = 0.05


class Lease:
    def __init__(self, site: Site, facts: Callable[[], dict[str, object]], *, alone: bool) -> None:
        """`facts` go with each renewal. Their "shards" are those that the node may be sending for."""
        self.shards: Collection[str] = ()
        self.contested = False  # another node may have sent for one of them; the broker clears it
        self._site, self._facts, self._alone = site, facts, alone
        self._length = site.config.store.lease_seconds
        self._server: str | None = None
        self._steady_since = self._renewed = 0.0
        self._news = asyncio.Event()

    async def take(self) -> None:
        self._server = (await self._site.store.survey()).get("run_id")
        self._steady_since = time.monotonic()
        await self._renew()

    async def keep(self) -> None:
        """Raises StoreUnavailable when what the node holds may no longer be what the store holds."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(self._length / 5, 1)):
                    await self._news.wait()
            self._news.clear()
            if (await self._site.store.survey()).get("run_id") != self._server:
                raise StoreUnavailable("another server has become the master")
            if not await self._renew():
                self._site.in_touch = False
                raise StoreUnavailable("this node's lease had lapsed")

    def report(self) -> None:
        """Renew now, for the facts have changed."""
        self._news.set()

    async def wait_for_handover(self) -> None:
        site, deadline = self._site, time.monotonic() + self._length
        while time.monotonic() < deadline:
            others = [node for node in await list_nodes(site.store) if node.name != site.name]
            if not any(node.alive and site.name in node.facts.get("shards", ()) for node in others):
                return
            await asyncio.sleep(_POLL)

    async def _renew(self) -> bool:
        """False if the node's own shard has been out of its hands."""
        site, now = self._site, time.monotonic()
        if now - self._renewed > self._length / 2:
            self._steady_since = now
        # After an outage every lease has lapsed, and the other nodes need time to renew theirs.
        may_adopt = self._alone or now - self._steady_since > self._length
        try:
            holders = await heartbeat(site.store, site.name, self._length, may_adopt, self._facts())
        except BaseException:
            self.contested |= now > site.lease_ends  # the lost reply may have named another holder
            raise
        # A shard that has no holder was dropped as empty by another node, unless this is the first start.
        blameless = (site.name,) if self._renewed and not self._alone else (site.name, NOBODY)
        self.contested |= any(holder not in blameless for holder in holders.values())
        if holders.keys() != set(self.shards):
            self.report()
        self.shards, self._renewed = holders.keys(), now
        site.lease_ends = math.inf if self._alone else now + self._length
        return holders[site.name] == site.name
