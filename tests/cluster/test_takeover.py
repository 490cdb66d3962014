"""A node dies, freezes or is cut off from the store, and comes back."""

import pytest

from tests.faults.steps import (
    HERE,
    QUICK_LEASE,
    follow_up,
    heard,
    move,
    name_of,
    new_dialog,
    owed,
    publish,
    wait_serving,
    wait_unready,
)
from tests.support.node import Node, until
from tests.support.redis import frozen

pytestmark = pytest.mark.usefixtures("quick_lease")


def until_heard(phone, name):
    """Answers NOTIFYs up to this alert, and returns them all."""
    found = [phone.notify()]
    while name_of(found[-1]) != name:
        found.append(phone.notify())
    return found


def rises(notifies):
    numbers = [each.cseq for each in notifies]
    return numbers == sorted(set(numbers))


def test_subscriptions_are_taken_over_and_handed_back(pair):
    one, two = pair
    phone, connected = one.subscribed(), one.subscribed(tcp=True)
    alert = publish(one, "before")
    log = until_heard(phone, "before")
    assert heard(connected) == "before"
    one.deliveries(alert, delivered=2)

    one.kill()
    cancel = follow_up(two, alert, "cancel", "cancel")
    log += until_heard(phone, "cancel")
    assert two.sip in log[-1]["Contact"]
    move(connected, two)  # its flow died with the node
    new_dialog(connected)
    assert owed(connected) == ["cancel"]
    two.deliveries(cancel, delivered=2)

    one.start()
    publish(two, "after")
    log += until_heard(phone, "after")
    assert one.sip in log[-1]["Contact"]
    for node in pair:
        wait_serving(node, 1)
    assert [name_of(each) for each in log if each.body] == ["before", "cancel", "after"]
    assert rises(log)
    assert (owed(phone), owed(connected)) == ([], ["after"])


def test_a_phone_that_subscribes_anew_before_the_takeover_still_gets_its_cancel(pair):
    one, two = pair
    phone = one.subscribed(tcp=True)
    alert = publish(one, "alert")
    assert heard(phone) == "alert"
    one.kill()
    follow_up(two, alert, "cancel", "cancel")
    move(phone, two)
    new_dialog(phone)
    assert heard(phone) == "cancel"
    wait_serving(two, 1)


def test_a_node_that_was_frozen_takes_its_subscriptions_back(pair):
    one, two = pair
    phone = one.subscribed()
    with frozen(one.process):
        wait_serving(two, 1)
        alert = publish(two, "meanwhile")
        log = until_heard(phone, "meanwhile")
        two.deliveries(alert, delivered=1)
    wait_serving(two, 0)
    one.wait_ready()
    publish(two, "after")
    log += until_heard(phone, "after")
    assert [name_of(each) for each in log if each.body] == ["meanwhile", "after"]
    assert rises(log)
    assert one.sip in log[-1]["Contact"]


@pytest.fixture
def partition(tmp_path, redis):
    """Two nodes, and a switch that shuts the first out of the store."""

    def switch(state):
        redis.call("ACL", "SETUSER", "one", state, ">secret", "~*", "+@all")
        redis.call("CLIENT", "KILL", "USER", "one")

    switch("on")
    with (
        Node(tmp_path / "one", QUICK_LEASE, redis=redis.url.replace("//", "//one:secret@")) as one,
        Node(tmp_path / "two", QUICK_LEASE, redis=redis.url) as two,
    ):
        yield one.share(two), two, switch


def test_a_node_that_was_cut_off_repeats_nothing_and_lets_go_of_what_moved(partition):
    one, two, switch = partition
    phones = stayer, mover = one.subscribed(), one.subscribed()
    switch("off")
    wait_unready(one)
    wait_serving(two, 2)
    alert = publish(two, "meanwhile")
    logs = [until_heard(phone, "meanwhile") for phone in phones]
    move(mover, two)
    assert owed(mover) == []
    two.deliveries(alert, delivered=2)

    switch("on")
    one.wait_ready()
    publish(one, "after")
    for phone, log, node in zip(phones, logs, (one, two), strict=True):
        log += until_heard(phone, "after")
        assert [name_of(each) for each in log if each.body] == ["meanwhile", "after"]
        assert rises(log)
        assert node.sip in log[-1]["Contact"]
        wait_serving(node, 1)
    assert owed(stayer) == []


def test_a_node_that_was_cut_off_does_not_bring_back_a_removed_account(partition, redis):
    one, two, switch = partition
    one.subscribed()
    switch("off")
    wait_serving(two, 1)
    two.run("accounts", "remove", "alice")
    until(lambda: redis.call("HLEN", "alertd:leases") == 1, "the empty shard to be dropped")
    switch("on")
    one.wait_ready()
    assert one.metric("alertd_subscriptions") == 0
    assert two.phone().subscribe(HERE).status == 401
