"""Steps that the fault and cluster tests share. An alert is known by its identifier."""

import secrets

from tests.support.node import until

HERE = "area=036061"
QUICK_LEASE = "[store]\nlease_seconds = 2\n"


def publish(node, name, **form):
    return node.publish(identifier=name, **form)


def follow_up(node, alert, verb, name, **form):
    answer = node.post(f"/v1/alerts/{alert}/{verb}", {"identifier": name, **form})
    assert answer.status == 201, answer.body
    return answer.json["id"]


def name_of(notify):
    return notify.element("identifier")


def heard(phone):
    return name_of(phone.alert())


def owed(phone):
    """Refreshes, and names every alert that comes."""
    return [name_of(each) for each in phone.drain()]


def new_dialog(phone):
    """As a phone does that has been switched off and on."""
    phone.connect()
    phone.call_id, phone.to_tag, phone.last_cseq = secrets.token_hex(8), None, None
    assert phone.subscribe(HERE).status == 200


def move(phone, node):
    phone.server = (node.host, node.port)
    if phone.tcp:
        phone.connect()


def wait_unready(node):
    until(lambda: node.get("/readyz").status == 503, "/readyz to fail")
    assert "the store is not available" in node.get("/readyz").json["detail"]


def wait_serving(node, count):
    until(lambda: node.metric("alertd_subscriptions") == count, f"{count} subscriptions", 60)
