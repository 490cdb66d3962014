"""kill -9, of everything or of one process."""

import os
import signal
import subprocess

import pytest

from tests.faults.steps import follow_up, heard, name_of, new_dialog, owed, publish
from tests.support.node import Node, until
from tests.support.redis import Redis


def restart(node):
    node.kill()
    node.start()


def test_subscriptions_live_on_and_only_the_unacknowledged_is_repeated(node):
    prompt, silent, elsewhere = node.subscribed(), node.subscribed(), node.subscribed("area=036047")
    first = publish(node, "first")
    before = prompt.alert().cseq
    unanswered = silent.notify(None)
    node.deliveries(first, delivered=1, pending=1)

    restart(node)

    while (again := silent.notify(None)).cseq == unanswered.cseq:
        pass
    assert (name_of(again), again.cseq > unanswered.cseq) == ("first", True)
    silent.reply(again)
    node.deliveries(first, matched=2, delivered=2)
    publish(node, "second")
    second = prompt.alert()
    assert (name_of(second), second.cseq > before) == ("second", True)
    assert heard(silent) == "second"
    assert [owed(each) for each in (prompt, silent, elsewhere)] == [[], [], []]


def test_an_alert_accepted_just_before_each_kill_arrives_with_a_higher_cseq(node):
    phone = node.subscribed()
    numbers = [phone.last_cseq]
    for name in ("one", "two", "three"):
        alert = publish(node, name)
        node.kill()
        while phone.receive(0.001):  # lost with the machine
            pass
        node.start()
        assert heard(phone) == name
        numbers.append(phone.last_cseq)
        node.deliveries(alert, delivered=1)
    assert numbers == sorted(set(numbers))


def test_a_cancel_reaches_those_who_had_the_alert_before_the_kill(node):
    phone, elsewhere = node.subscribed(), node.subscribed("area=036081")
    alert = publish(node, "alert")
    assert heard(phone) == "alert"
    moved = follow_up(node, alert, "update", "moved", area="036047")
    assert heard(phone) == "moved"
    node.deliveries(moved, delivered=1)

    restart(node)

    follow_up(node, alert, "cancel", "cancel")
    assert heard(phone) == "cancel"
    assert owed(phone) == owed(elsewhere) == []


@pytest.mark.parametrize("anew", [False, True], ids=["refresh", "anew"])
def test_a_cancel_reaches_a_tcp_subscriber_whose_receipts_were_lost(tmp_path, anew):
    with Redis(tmp_path / "redis") as redis, Node(tmp_path / "node", redis=redis.url) as node:
        phone = node.subscribed(tcp=True)
        alert = publish(node, "alert")
        assert heard(phone) == "alert"
        node.deliveries(alert, delivered=1)
        node.kill()
        assert redis.call("DEL", *redis.call("KEYS", "alertd:receipts:*"))  # as if it had died sooner
        node.start()
        follow_up(node, alert, "cancel", "cancel")
        new_dialog(phone) if anew else phone.connect()
        assert owed(phone) == ["cancel"]


def test_a_node_killed_alone_replaces_the_store_that_it_left(node):
    phone, [orphan] = node.subscribed(), node.children()
    publish(node, "before")
    node.process.kill()
    node.process.wait()
    try:
        node.start()
        assert until(node.children) != [orphan]
        until(lambda: not is_running(orphan), "the orphan to end")
    finally:
        if is_running(orphan):
            os.kill(orphan, signal.SIGKILL)
    publish(node, "after")
    assert set(owed(phone)) == {"before", "after"}


def test_the_embedded_store_is_restarted(node):
    phone, [store] = node.subscribed(), node.children()
    before = publish(node, "before")
    assert heard(phone) == "before"

    os.kill(store, signal.SIGKILL)

    until(lambda: node.children() not in ([], [store]), "another store")
    until(lambda: "the store is back" in node.log.read_text())
    publish(node, "after")
    assert owed(phone) == ["after"]
    node.deliveries(before, delivered=1)
    assert node.metric("alertd_store_restarts_total") == 1


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")
