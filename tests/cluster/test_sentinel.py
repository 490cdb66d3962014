"""Real failovers, with two nodes on a master, a replica and three Sentinels."""

import pytest

from tests.faults.steps import follow_up, heard, owed, publish
from tests.support.node import Node, until
from tests.support.outside import program
from tests.support.redis import replicated


@pytest.fixture
def cluster(tmp_path):
    with (
        replicated(tmp_path, program("redis-server")) as (master, replica, url),
        Node(tmp_path / "one", redis=url) as one,
        Node(tmp_path / "two", redis=url) as two,
    ):
        yield master, replica, one, two.share(one)


def fail_over(master, replica, nodes):
    def recoveries():
        return [node.log.read_text().count("the store is back") for node in nodes]

    before = recoveries()
    master.kill()
    until(lambda: replica.call("ROLE")[0] == "master", "the replica to be promoted", 90)
    until(lambda: all(now > then for now, then in zip(recoveries(), before, strict=True)), "the nodes", 60)
    for node in nodes:
        node.wait_ready()


def test_nothing_is_lost_and_what_the_replica_never_got_is_put_back(cluster):
    master, replica, *nodes = cluster
    one, two = nodes
    phones = [node.subscribed() for node in nodes]
    replicated_alert = publish(one, "replicated")
    assert [heard(phone) for phone in phones] == ["replicated"] * 2
    one.deliveries(replicated_alert, delivered=2)
    assert master.call("WAIT", 1, 5000) == 1

    replica.call("CONFIG", "SET", "masterauth", "wrong")  # it cannot connect again
    master.call("CLIENT", "KILL", "TYPE", "replica")
    phones.append(two.phone())
    assert phones[-1].subscribe("area=036061").status == 200
    lost = publish(one, "lost")
    assert [heard(phone) for phone in phones] == ["lost", "lost", "replicated"]
    assert heard(phones[-1]) == "lost"
    assert replica.call("HLEN", "alertd:alerts") == 1

    fail_over(master, replica, nodes)

    assert replica.call("HLEN", "alertd:alerts") == 2
    assert [owed(phone) for phone in phones[:2]] == [[], []]
    two.kill()  # so that the third subscription must come from the new master
    two.start()
    follow_up(two, lost, "cancel", "cancel")
    for phone in phones:
        while heard(phone) != "cancel":
            pass
    publish(one, "after")
    for phone in phones:
        assert "after" in {heard(phone), *owed(phone)}
