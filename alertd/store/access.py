"""How a command reaches a folder's store, whether or not the node is running."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from alertd.config import load_config
from alertd.store.connection import Store
from alertd.store.embedded import EmbeddedServer
from alertd.store.folder import DataFolder

REDIS_VARIABLE = "ALERTD_REDIS"


def store_url(folder: DataFolder, redis: str | None = None) -> str | None:
    """None for the embedded store."""
    if redis:
        return redis
    last: str | None = folder.last_run.get("redis")
    if folder.in_use:  # a running node is the authority on where its store is
        return last
    return os.environ.get(REDIS_VARIABLE) or load_config(folder.config).store.redis or last


@asynccontextmanager
async def open_store(folder: DataFolder, redis: str | None = None) -> AsyncIterator[Store]:
    folder.prepare()
    url = store_url(folder, redis)
    async with AsyncExitStack() as stack:
        if not url:
            server = EmbeddedServer(folder)
            await stack.enter_async_context(server.borrowed())
            url = server.url
        store = Store(url)
        stack.push_async_callback(store.close)
        await store.open(None if folder.in_use else load_config(folder.config).sip.realm)
        await store.survey()
        yield store
