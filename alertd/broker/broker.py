"""The broker's parts, put together and kept in step with the store.

A spell of contact with the store begins by reading everything afresh, and ends at any failure.
So recovery from an outage, a failover and a restart is the same code.
"""

import asyncio
import logging
import time
from contextlib import suppress

from alertd._version import __version__
from alertd.broker.admit import Door
from alertd.broker.custody import Custody
from alertd.broker.deliveries import Deliveries
from alertd.broker.desk import Desk
from alertd.broker.fanout import Fanout
from alertd.broker.roster import Roster
from alertd.broker.site import Site
from alertd.geo.atlas import Atlas
from alertd.geo.geojson import LocalArea
from alertd.sip.endpoint import Endpoint
from alertd.store import subscriptions
from alertd.store.areas import load_areas
from alertd.store.changes import Change, Follower
from alertd.store.connection import StoreUnavailable
from alertd.store.keyring import announce_signers

_TICK = 0.1
_TIDY_EVERY = 60.0
_RETRY = 0.25

log = logging.getLogger(__name__)


class Broker:
    def __init__(self, site: Site, endpoint: Endpoint, *, alone: bool) -> None:
        """`alone` if no other node can be using the store."""
        self.site, self.endpoint = site, endpoint
        self.fanout = Fanout(site, endpoint)
        self.board = self.fanout.board
        self.roster = Roster(site, endpoint, self.fanout)
        self.custody = Custody(site, endpoint, self.roster, self.fanout)
        self.desk = Desk(site, endpoint, self.roster, self.fanout, self.custody.arrived)
        self.door = Door(site, self.board)
        self.deliveries = Deliveries(site, self.board, endpoint.notifier.agenda)
        self.started = asyncio.Event()  # set once the stored subscriptions are being served
        self.trouble: str | None = "starting"
        self._alone, self._since = alone, time.time()
        self._areas: list[LocalArea] = []
        self._leases: dict[str, str] = {}
        self._contested = self._emptied = False

    async def run(self) -> None:
        await self.endpoint.start(self.desk.serve)
        async with asyncio.TaskGroup() as tasks:
            for job in (self.desk.run(), self.deliveries.run(), self._keep_time(), self._stay_in_touch()):
                tasks.create_task(job)

    async def leave(self) -> None:
        """After `run` is cancelled: write what is unwritten, and let another node take over at once."""
        self.endpoint.flush()
        self.endpoint.close()
        with suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(5):
                await self.deliveries.flush()
                await self.roster.flush()
                await subscriptions.release(self.site.store, self.site.name)

    async def _keep_time(self) -> None:
        """Alerts expire on time whether or not the store is there."""
        every = min(_TIDY_EVERY, max(self.site.config.alerts.retention_days * 86_400, 1))
        due = time.monotonic() + every
        while True:
            await asyncio.sleep(_TICK)
            self.board.advance(time.time())
            if time.monotonic() >= due and self.site.store_up:
                with suppress(StoreUnavailable):
                    await self.deliveries.flush()
                    self.fanout.forget(await self.board.tidy(time.time()))
                due = time.monotonic() + every

    async def _stay_in_touch(self) -> None:
        while True:
            try:
                await self._spell()
            except* StoreUnavailable as failures:
                cause = str(failures.exceptions[0])
                if self.trouble in (None, "starting"):
                    log.error("the store is away; serving from memory", extra={"cause": cause})
                self.trouble = cause
            self.site.store_up = False
            await self.site.store.disconnect()
            await asyncio.sleep(_RETRY)

    async def _spell(self) -> None:
        store, follower = self.site.store, Follower(self.site.store)
        await store.open()
        server, began = (await store.survey()).get("run_id"), time.monotonic()
        await follower.skip_to_end()
        await self._beat(began)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._renew_leases(server, began))
            await announce_signers(store, self.site.folder, self.site.keyring.signers())
            await self._redraw()
            await self.board.sync()
            if self._emptied:
                await self.custody.put_accounts_back()
            self.site.store_up, self._emptied = True, False
            tasks.create_task(self._follow(follower))
            await self.deliveries.flush()
            await self.custody.hold(self._leases, afresh=True, contested=self._contested)
            if self.started.is_set():
                log.info("the store is back")
            self.trouble, self._contested = None, False
            self.started.set()
            await self._tend()

    async def _renew_leases(self, server: str | None, began: float) -> None:
        while True:
            await asyncio.sleep(min(self.site.config.store.lease_seconds / 5, 1))
            if (await self.site.store.survey()).get("run_id") != server:
                raise StoreUnavailable("another server has become the master")
            if (await self._beat(began))[self.site.name] != self.site.name:
                raise StoreUnavailable("this node's lease had lapsed")

    async def _beat(self, began: float) -> dict[str, str]:
        site, lease = self.site, self.site.config.store.lease_seconds
        facts = {
            "sip": self.endpoint.local("127.0.0.1"),
            "http": site.url,
            "version": __version__,
            "started": int(self._since),
            "subscriptions": len(self.roster),
            "in_force": len(self.board.in_force(time.time())),
            "backlog": self.endpoint.notifier.agenda.backlog,
        }
        # After an outage every lease has lapsed, and the other nodes need time to renew theirs.
        may_adopt = self._alone or time.monotonic() - began > lease
        self._leases = await subscriptions.heartbeat(site.store, site.name, lease, may_adopt, facts)
        self._contested |= any(holder not in (site.name, "-") for holder in self._leases.values())
        self._emptied |= self._leases[site.name] == "-"
        return self._leases

    async def _follow(self, follower: Follower) -> None:
        while True:
            for news in await follower.read(1):
                if not isinstance(news, Change):
                    await self.board.post(*news)
                elif news.kind == "accounts":
                    await self.custody.check_accounts(news.subjects)
                elif news.kind == "areas":
                    await self._redraw()
                elif news.kind == "moved" and news.node != self.site.name:
                    tags = [tag for tag in map(str.encode, news.subjects) if self.roster.find(tag)]
                    await self.custody.reconcile(tags, announced=True)
                    if tags:
                        await self.deliveries.flush()

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            if self._leases.keys() != self.custody.shards:
                await self.custody.hold(self._leases, afresh=False, contested=True)
                self._contested = False
            await self.custody.settle_arrivals()
            async with self.roster.lock:
                await self.roster.flush()

    async def _redraw(self) -> None:
        """Take up a change in the operator's own areas."""
        if (areas := await load_areas(self.site.store)) != self._areas:
            self.site.atlas = await asyncio.to_thread(Atlas, areas)
            async with self.roster.lock:
                await self.roster.reindex()
            await self.board.redraw()
            self._areas = areas
