"""Subscribers of two nodes on one store, directly and through Kamailio, when a node dies."""

import asyncio
from contextlib import AsyncExitStack

from alertd import Subscriber
from tests.client.stage import following
from tests.support.kamailio import Proxy
from tests.support.node import PASSWORD, Node
from tests.support.redis import Redis

SETTINGS = "[store]\nlease_seconds = 1"


async def test_subscribers_outlive_their_node(tmp_path):
    async with AsyncExitStack() as stack:
        redis = stack.enter_context(Redis(tmp_path / "redis"))
        first, second = (
            stack.enter_context(Node(tmp_path / name, SETTINGS, redis=redis.url)) for name in ("a", "b")
        )
        first.account("ana")
        second.share(first)
        proxy = stack.enter_context(Proxy(tmp_path / "proxy", [first, second]))
        keys = first.get("/v1/trust").body
        ways = (
            f"{first.sip};area=036061+036047;transport=udp",
            f"127.0.0.1:{proxy.port};area=036061;transport=udp",
            f"127.0.0.1:{proxy.port};area=036061",
        )
        subscribers = [
            await stack.enter_async_context(
                Subscriber(f"sip:alerts@{way}", "ana", PASSWORD, certificates=keys)
            )
            for way in ways
        ]

        async def everyone_gets(alert):
            for subscriber in subscribers:
                assert (await following(subscriber)).id == alert

        await everyone_gets(await asyncio.to_thread(first.publish))
        first.kill()
        await everyone_gets(await asyncio.to_thread(second.publish))
        assert [subscriber.rejected for subscriber in subscribers] == [0, 0, 0]

        # The first has only ever been given the dead node's address, and must leave by the other.
        brooklyn = {"event": "TOR", "area": "036047"}
        assert second.post("/v1/alerts/preview", brooklyn).json["matched"] == 1
        await subscribers[0].__aexit__()
        assert second.post("/v1/alerts/preview", brooklyn).json["matched"] == 0
