"""How a command reaches a folder's store, whether or not the node is running."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from alertd.config import load_config
from alertd.store.connection import Store
from alertd.store.embedded import EmbeddedServer
from alertd.store.folder import DataFolder

REDIS_VARIABLE = "ALERTD_REDIS"


@asynccontextmanager
async def open_store(folder: DataFolder, redis: str | None = None) -> AsyncIterator[Store]:
    folder.prepare()
    config = load_config(folder.config)
    known = [config.store.redis, folder.last_run.get("redis")]
    # A running node is the authority on where its store is.
    url = redis or (known[1] if folder.in_use else os.environ.get(REDIS_VARIABLE) or known[0] or known[1])
    async with AsyncExitStack() as stack:
        if not url:
            server = EmbeddedServer(folder)
            await stack.enter_async_context(server.borrowed())
            url = server.url
        store = Store(url)
        stack.push_async_callback(store.close)
        await store.open(None if folder.in_use else config.sip.realm)
        await store.survey()
        yield store
