import asyncio

import pytest

from alertd.errors import AlertdError, InputError
from alertd.geo.places import Code, Point
from alertd.store import names
from alertd.store.accounts import Account, add_account, get_accounts
from alertd.store.connection import Store, StoreUnavailable, redacted


async def test_a_store_of_a_later_format_is_refused_and_left_alone(store):
    await store.call("SET", names.FORMAT, 2)
    with pytest.raises(AlertdError, match=r"format 2.*upgrade"):
        await store.open()
    assert await store.call("GET", names.FORMAT) == b"2"


async def test_the_realm_may_change_only_while_there_are_no_accounts(store, url):
    await store.open("county")
    await add_account(store, Account("alice", bytes(80)))
    other = Store(url)
    with pytest.raises(InputError, match="tied to 'county'"):
        await other.open("state")
    await other.open()
    await other.close()
    assert other.realm == "county"


async def test_accounts_come_back_as_written(store):
    places = (Code("EMMA_ID", "a,b"), Point(1.5, -2))
    full = Account("josé", bytes(range(80)), "official", places, "es", "j@example.org", "Fire")
    bare = Account("bare", b"{" * 80)
    assert [await add_account(store, each) for each in (full, bare, bare)] == [True, True, False]
    assert await get_accounts(store, ["josé", "absent", "\udcff", "bare"]) == [full, None, None, bare]


@pytest.mark.parametrize("atomic", [False, True])
async def test_a_refused_command_is_never_taken_for_done(store, atomic):
    with pytest.raises(StoreUnavailable, match="WRONGTYPE"):
        await store.batch([("PING",), ("HSET", names.FORMAT, "a", "b")], atomic=atomic)


async def test_only_a_server_that_may_lose_a_write_has_a_weakness(store, url):
    weakness = await store.weakness()
    assert weakness is None if url.startswith("unix:") else "appendfsync always" in weakness


@pytest.mark.parametrize(
    "url",
    [
        "redis://user:hunter2@host:1/0",
        "redis://:hun@ter2@host:1/0",
        "unix:///host.sock?db=1&password=hunter2",
        "redis+sentinel://:hunter2@host:1,host:2/main",
        ":hunter2@host",
    ],
)
def test_a_url_is_shown_without_its_password(url):
    assert "host" in redacted(url)
    assert "ter2" not in redacted(url)


async def test_a_cancellation_is_never_lost_whenever_it_comes(store):
    async def ping():
        while not stopping.is_set():
            await store.call("PING")

    for turns in range(40):
        stopping, task = asyncio.Event(), asyncio.create_task(ping())
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        stopping.set()
        await asyncio.wait([task])
        assert task.cancelled(), turns
