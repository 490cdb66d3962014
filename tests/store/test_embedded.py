import asyncio
import os
import signal

import pytest

from alertd.store.access import open_store
from alertd.store.connection import StoreUnavailable
from alertd.store.embedded import EmbeddedServer
from alertd.store.folder import DataFolder


@pytest.fixture(autouse=True)
def _no_other_store(monkeypatch):
    monkeypatch.delenv("ALERTD_REDIS", raising=False)


@pytest.fixture
async def server(folder):
    server = EmbeddedServer(folder)
    await server.start()
    yield server
    await server.stop()


async def call(folder, *command):
    async with open_store(folder) as store:
        return await store.call(*command)


async def process_id(folder):
    async with open_store(folder) as store:
        return int((await store.survey())["process_id"])


def has_server(folder):
    if (held := folder.try_lock("store")) is not None:
        os.close(held)
    return held is None


async def test_commands_at_once_take_turns_and_leave_no_server(folder):
    counts = await asyncio.gather(*(call(folder, "INCR", "count") for _ in range(3)))
    assert sorted(counts) == [1, 2, 3]
    assert not has_server(folder)


async def test_a_command_leaves_a_running_server_running(folder, server):
    assert await process_id(folder) == await process_id(folder)
    assert await call(folder, "CONFIG", "GET", "port") == [b"port", b"0"]
    assert has_server(folder)


async def test_a_node_replaces_an_orphan_and_keeps_its_data(folder, server):
    await call(folder, "SET", "key", "kept")
    orphan, successor = await process_id(folder), EmbeddedServer(folder)
    await successor.start()
    try:
        assert await process_id(folder) != orphan
        assert await call(folder, "GET", "key") == b"kept"
    finally:
        await successor.stop()
    assert not has_server(folder)


async def test_a_killed_server_is_restarted_with_every_acknowledged_write(folder, server):
    await call(folder, "SET", "key", "kept")
    killed = await process_id(folder)
    supervisor = asyncio.create_task(server.supervise())
    os.kill(killed, signal.SIGKILL)
    try:
        async with asyncio.timeout(30):
            while not (server.restarts and has_server(folder)):
                await asyncio.sleep(0.02)
        assert await call(folder, "GET", "key") == b"kept"
        assert await process_id(folder) == await process_id(folder) != killed
    finally:
        supervisor.cancel()


@pytest.mark.parametrize("name", ["deep" * 40, 'it\'s "odd" #1 ?%41 é'])
async def test_any_path_will_do(tmp_path_factory, name):
    folder = DataFolder(tmp_path_factory.mktemp("p") / name)
    await call(folder, "SET", "key", "kept")
    assert await call(folder, "GET", "key") == b"kept"


async def test_a_write_cut_short_is_dropped_and_worse_damage_is_reported(folder):
    await call(folder, "SET", "key", "kept")
    [journal] = folder.store.rglob("*.incr.aof")
    whole = journal.read_bytes()
    journal.write_bytes(whole + b"*3\r\n$3\r\nSET\r\n$3\r\nke")
    assert await call(folder, "GET", "key") == b"kept"
    journal.write_bytes(b"garbage\r\n" + whole)
    with pytest.raises(StoreUnavailable, match=r"did not start.*append only file"):
        await call(folder, "PING")
    assert not has_server(folder)
