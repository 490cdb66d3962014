import asyncio

import pytest

from alertd.store.connection import Store
from alertd.store.embedded import EmbeddedServer
from alertd.store.folder import DataFolder
from tests.support.admin import redis_server


@pytest.fixture
def folder(tmp_path):
    folder = DataFolder(tmp_path / "data")
    folder.prepare()
    return folder


@pytest.fixture(scope="session", params=["valkey", "redis"])
def url(request, tmp_path_factory):
    place = tmp_path_factory.mktemp("server") / request.param
    if request.param == "redis":
        with redis_server(place) as url:
            yield url
        return
    folder = DataFolder(place)
    folder.prepare()
    server = EmbeddedServer(folder)
    asyncio.run(server.start())
    yield server.url
    asyncio.run(server.stop())


@pytest.fixture
async def store(url):
    store = Store(url)
    await store.batch([("FLUSHALL",), ("SCRIPT", "FLUSH")])
    await store.open()
    yield store
    await store.close()
