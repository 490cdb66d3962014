"""Kamailio as a record-routing proxy, with the configuration in deploy/."""

import pytest

from tests.faults.steps import HERE, follow_up, heard, name_of, owed, publish, wait_serving
from tests.support.kamailio import Proxy


def subscribed(proxy, tcp):
    phone = proxy.phone(tcp=tcp)
    # As behind NAT: nothing listens at the Contact.
    phone.address = "127.0.0.1:9"
    response = phone.subscribe(HERE)
    assert response.status == 200, response
    assert f"127.0.0.1:{proxy.port}" in response["Record-Route"]
    assert phone.notify().body == b""
    return phone


@pytest.mark.parametrize("tcp", [False, True], ids=["udp", "tcp"])
def test_in_front_of_one_node(tmp_path, node, tcp):
    node.account("alice")
    with Proxy(tmp_path / "proxy", [node]) as proxy:
        phone = subscribed(proxy, tcp)
        alert = publish(node, "alert")
        notify = phone.alert()
        assert (name_of(notify), len(notify.all("Via"))) == ("alert", 2)
        node.deliveries(alert, delivered=1)

        node.kill()  # over TCP, the node must connect to the proxy again
        node.start()
        follow_up(node, alert, "cancel", "cancel")
        assert heard(phone) == "cancel"

        phone.close()
        publish(node, "missed")
        phone.connect()
        assert owed(phone) == ["missed"]
        assert phone.subscribe(Expires=0, Route=f"<sip:127.0.0.1:{proxy.port};lr>").status == 200
        wait_serving(node, 0)


@pytest.mark.usefixtures("quick_lease")
def test_in_front_of_two_nodes_of_which_one_dies(tmp_path, pair):
    one, two = pair
    one.account("alice")
    with Proxy(tmp_path / "proxy", pair) as proxy:
        phones = []
        for tcp in (False, True):
            served = [node.metric("alertd_subscriptions") for node in pair]
            for _ in range(30):  # until each node has one more
                phones.append(subscribed(proxy, tcp))
                if all(node.metric("alertd_subscriptions") > n for node, n in zip(pair, served, strict=True)):
                    break
        assert min(node.metric("alertd_subscriptions") for node in pair) >= 2
        alert = publish(one, "alert")
        assert {heard(phone) for phone in phones} == {"alert"}
        two.deliveries(alert, delivered=len(phones))

        one.kill()
        cancel = follow_up(two, alert, "cancel", "cancel")
        assert {heard(phone) for phone in phones} == {"cancel"}
        two.deliveries(cancel, delivered=len(phones))
        assert [owed(phone) for phone in phones] == [[]] * len(phones)
        wait_serving(two, len(phones))


def test_the_proxy_relays_notifies_only_from_nodes(tmp_path, node):
    with Proxy(tmp_path / "proxy", [node]) as proxy:
        stranger, victim = proxy.phone(), proxy.phone()
        stranger.to_tag = "x"
        assert stranger.exchange(stranger.build(f"sip:bob@{victim.address}", "NOTIFY")).status == 403


def test_phones_that_share_an_account_all_outlive_a_restart(tmp_path, node):
    node.account("alice")
    with Proxy(tmp_path / "proxy", [node]) as proxy:
        phones = [subscribed(proxy, tcp=True), subscribed(proxy, tcp=True), subscribed(proxy, tcp=False)]
        node.kill()
        node.start()
        phones.append(subscribed(proxy, tcp=True))
        publish(node, "alert")
        assert [heard(phone) for phone in phones] == ["alert"] * 4
