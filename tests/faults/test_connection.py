"""A TCP subscriber whose connection dropped gets what it missed."""

import pytest

from tests.faults.steps import follow_up, heard, new_dialog, owed, publish, wait_serving
from tests.support.node import until


@pytest.mark.parametrize("drop", ["closed", "unnoticed", "restart"])
def test_it_gets_what_it_missed_by_refreshing_or_by_subscribing_anew(node, drop):
    node.accounts(["alice", "bob"])
    phones = refresher, newcomer = [node.subscribed(user=user, tcp=True) for user in ("alice", "bob")]
    kept, ended = publish(node, "kept"), publish(node, "ended")
    for phone in phones:
        assert {heard(phone), heard(phone)} == {"kept", "ended"}
    for alert in (kept, ended):
        node.deliveries(alert, delivered=2)

    # A copy of the socket keeps the connection open, as when a phone loses its signal.
    lingering = [phone.socket.dup() for phone in phones if drop == "unnoticed"]
    for phone in phones:
        phone.close()
    follow_up(node, ended, "cancel", "cancel")
    publish(node, "missed")
    if drop == "restart":
        node.kill()
        node.start()

    refresher.connect()
    assert sorted(owed(refresher)) == ["cancel", "missed"]
    new_dialog(newcomer)
    assert sorted(owed(newcomer)) == ["cancel", "kept", "missed"]
    if not lingering:
        wait_serving(node, 2)  # the new dialog has replaced the old
    for each in lingering:
        each.close()


def test_a_cancel_that_it_acknowledged_is_not_sent_to_its_new_dialog(node):
    phone = node.subscribed(tcp=True)
    alert = publish(node, "alert")
    assert heard(phone) == "alert"
    cancel = follow_up(node, alert, "cancel", "cancel")
    assert heard(phone) == "cancel"
    node.deliveries(cancel, delivered=1)
    new_dialog(phone)
    assert owed(phone) == []


def test_what_a_phone_had_follows_it_through_new_dialogs_and_restarts(node):
    phone = node.subscribed(tcp=True)
    alert = publish(node, "alert")
    assert heard(phone) == "alert"
    follow_up(node, alert, "update", "moved", area="036047")
    assert heard(phone) == "moved"
    for _ in range(2):
        phone.close()
        until(lambda: node.metric("alertd_connections") == 0)
        new_dialog(phone)
        assert owed(phone) == ["moved"]
        node.kill()
        node.start()
    follow_up(node, alert, "cancel", "cancel")
    new_dialog(phone)
    assert owed(phone) == ["cancel"]
    node.deliveries(alert, matched=1, delivered=1)
