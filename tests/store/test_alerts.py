import asyncio
from dataclasses import replace

from alertd.store import alerts, names
from alertd.store.accounts import remove_account
from alertd.store.backup import all_keys
from alertd.store.changes import Change, Follower
from alertd.store.receipts import DELIVERED, Batch, write_receipts

RECORD = alerts.Record(
    "id1", "eoc@example.org", "n° 1", 1.0, "Actual", "Alert", "Public", ("id0",), 2.0, 0,
    "digest", "eoc", "token:eoc", 1.5, "node", "",
)  # fmt: skip
DOCUMENT = bytes(range(256))


async def test_of_rivals_for_one_id_exactly_one_is_kept(store):
    rivals = [replace(RECORD, digest=str(number)) for number in range(5)]
    holders = await asyncio.gather(*(alerts.append(store, each, each.digest.encode()) for each in rivals))
    winner = rivals[holders.index(None)]
    assert holders.count(winner) == 4
    assert await alerts.all_records(store) == {"id1": winner}
    assert await alerts.get_document(store, "id1") == winner.digest.encode()
    assert await store.call("XLEN", names.LOG) == 1


async def test_purging_leaves_nothing_of_an_alert(store):
    await alerts.append(store, replace(RECORD, id="other"), DOCUMENT)
    before = await all_keys(store)
    await alerts.append(store, RECORD, DOCUMENT)
    await write_receipts(store, {"id1": Batch([(DELIVERED, [b"ab" * 8])], 1.0, 2.0)})
    await alerts.purge(store, "id1")
    assert await all_keys(store) == before
    assert await alerts.get_document(store, "id1") is None
    assert [record.id for record in await alerts.get_records(store, ["id1", "other"])] == ["other"]
    assert await store.call("XLEN", names.LOG) == 1


async def test_a_follower_gets_what_is_new_once_and_changes_first(store):
    await alerts.append(store, replace(RECORD, id="old"), b"old")
    follower = Follower(store)
    await follower.skip_to_end()
    await alerts.append(store, RECORD, DOCUMENT)
    await remove_account(store, "alice")
    assert await follower.read(0.01) == [Change("accounts", ["alice"]), (RECORD, DOCUMENT)]
    assert await follower.read(0.01) == []
