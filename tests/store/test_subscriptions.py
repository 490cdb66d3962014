from alertd.sip.dialog import Parties
from alertd.store import names
from alertd.store.subscriptions import (
    Stored,
    heartbeat,
    list_nodes,
    locate,
    read_shard,
    release,
    write_subscriptions,
)

LONG = 600
RECORD = Stored(
    "josé\u2028", "c0ffee", "::1", 5060, True, 1.5, 3600.0, 100_000, 2, 1,
    "common-alerting-protocol", "text/plain", "es", "[]",
    Parties("call\udcff", "<sip:a@b>;tag=1", "<sip:c@d>;tag=2", "sip:c@d", ""),
)  # fmt: skip


async def beat(store, node, may_adopt=True):
    return await heartbeat(store, node, LONG, may_adopt, {"sip": node})


async def start(store, *nodes):
    for node in nodes:
        await beat(store, node)
        await write_subscriptions(store, node, {(node, node.encode()): RECORD.dump()})


async def lapse(store, *nodes):
    for node in nodes:
        await store.call("HSET", names.LEASES, node, f"{node} 1")


async def test_a_record_comes_back_as_written_until_deleted(store):
    await write_subscriptions(store, "a", {("a", b"1"): RECORD.dump(), ("a", b"2"): RECORD.dump()})
    await write_subscriptions(store, "a", {("a", b"2"): None})
    assert [page async for page in read_shard(store, "a")] == [{b"1": RECORD}]


async def test_of_two_copies_the_later_subscribe_wins(store):
    await start(store, "a", "b")
    later = RECORD._replace(remote_cseq=3)
    await write_subscriptions(store, "a", {("a", b"t"): later.dump(), ("b", b"t"): RECORD.dump()})
    assert await locate(store, [b"t", b"absent"]) == {b"t": ("a", later)}


async def test_a_live_lease_is_left_alone(store):
    await start(store, "a", "b")
    assert await beat(store, "a") == {"a": "a"}
    nodes = [(node.name, node.alive, node.subscriptions, node.facts) for node in await list_nodes(store)]
    assert nodes == [("a", True, 1, {"sip": "a"}), ("b", True, 1, {"sip": "b"})]


async def test_a_lapsed_shard_has_one_holder_until_its_node_returns(store):
    await start(store, "a", "b", "c")
    await lapse(store, "a")
    assert await beat(store, "b", may_adopt=False) == {"b": "b"}
    assert await beat(store, "b") == {"a": "a", "b": "b"}
    assert await beat(store, "c") == {"c": "c"}
    first, *_ = await list_nodes(store)
    assert (first.alive, first.served_by) == (False, "b")
    assert await beat(store, "a") == {"a": "b"}
    assert await beat(store, "b") == {"b": "b"}


async def test_one_shard_is_adopted_at_each_beat(store):
    await start(store, "a", "b", "c")
    await lapse(store, "a", "b")
    assert [len(await beat(store, "c")) for _ in range(2)] == [2, 3]


async def test_a_node_that_leaves_frees_all_that_it_held(store):
    await start(store, "a", "b", "c")
    await lapse(store, "a")
    await beat(store, "b")
    await release(store, "b")
    assert [node.served_by for node in await list_nodes(store)] == [None, None, "c"]


async def test_a_dead_node_with_no_subscriptions_is_forgotten(store):
    await beat(store, "a")
    await release(store, "a")
    assert await beat(store, "b") == {"b": "-"}
    assert [node.name for node in await list_nodes(store)] == ["b"]
