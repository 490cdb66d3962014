"""The subscriber over real sockets, against stand-ins that misbehave on purpose."""

import asyncio
import subprocess
import sys
from datetime import timedelta

import pytest
from aiohttp import web

import alertd
from alertd import FetchError, InputError, Subscriber, SubscriptionRefused
from alertd.client import inbox, subscription, trust
from alertd.client.fetch import fetch
from alertd.sip import stun
from tests.client.stage import (
    Notifier,
    Socket,
    cancel_of,
    eventually,
    following,
    listed,
    listing,
    notify,
    response,
    signed,
    summary_of,
    warning,
    website,
)
from tests.support.alerts import signing_key


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(trust, "FETCH_GAP", 0.2)
    monkeypatch.setattr(inbox, "RETRY_DELAYS", (0, *[0.02] * 500))


def subscriber(uri, **options):
    return Subscriber(uri, "ana", "secret", certificates=signing_key("node").certificate, **options)


def link(url):
    return {"content_type": f'message/external-body;access-type="URL";URL="{url}"'}


def test_the_public_names_exist_and_are_not_imported_early():
    assert all(getattr(alertd, name) for name in alertd.__all__)
    probe = "import sys, alertd.cli.listen, alertd.cli.publish; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout.split()
    assert "alertd" in loaded
    assert not {"aiohttp", "lxml", "cryptography", "asyncio"} & set(loaded)


def test_there_is_no_trust_by_default():
    with pytest.raises(InputError, match="no certificate"):
        Subscriber("sip:alerts@127.0.0.1", "ana", "secret")


async def test_only_genuine_news_gets_through():
    first, dead, last = warning(), warning(), warning()
    async with Notifier() as node, subscriber(node.uri) as alerts:
        for body in (
            signed(warning(), "stranger"),
            b"<alert",
            signed(first),
            signed(first),
            signed(warning(age=timedelta(hours=2))),
            signed(cancel_of(dead)),
            signed(dead),
        ):
            assert await node.notify(body) == 200
        assert await node.notify(summary_of(first), content_type="application/jose") == 200
        assert await node.notify(b"Run!", content_type="text/plain") == 415
        await node.notify(signed(last))
        got = [await following(alerts) for _ in range(3)]
        await eventually(lambda: alerts.rejected == 2)
    assert (got[0].alert, got[1].msg_type, got[2].alert) == (first, "Cancel", last)
    assert [alert async for alert in alerts] == []
    assert [(await node.subscribe())["expires"] for _ in range(2)] == ["3600", "0"]


async def test_a_forgery_cannot_use_up_the_id_of_the_real_alert_or_cancel_it():
    alert = warning()
    async with Notifier() as node, subscriber(node.uri) as alerts:
        await node.notify(signed(alert, "stranger"))
        await node.notify(signed(cancel_of(alert), "stranger"))
        await node.notify(signed(alert))
        assert (await following(alerts)).document == signed(alert)


async def test_alerts_that_came_before_a_final_ending_are_still_yielded():
    async with Notifier() as node, subscriber(node.uri) as alerts:
        await node.notify(signed(warning()), state="terminated;reason=rejected")
        assert (await following(alerts)).verified
        with pytest.raises(SubscriptionRefused, match="rejected"):
            await following(alerts)


async def test_a_new_key_is_followed_even_just_after_a_fetch_and_through_an_outage():
    answers, fetches = [listing(listed("node")), None, listing(listed("second", "node"))], []

    async def keys(request):
        fetches.append(request.path)
        body = answers.pop(0) if len(answers) > 1 else answers[0]
        return web.Response(body=body, status=200 if body else 503)

    async with website(keys) as url, Notifier(url) as node, subscriber(node.uri) as alerts:
        await eventually(lambda: fetches)
        await node.notify(signed(warning(), "second"))
        assert (await following(alerts)).verified
        for _ in range(20):
            node.send(signed(warning(), "stranger"))
        await eventually(lambda: alerts.rejected == 20)
    assert len(fetches) < 10


async def test_a_link_that_is_down_is_tried_again_and_delays_no_other_alert():
    linked, direct, up = warning(), warning(), asyncio.Event()

    async def documents(request):
        return web.Response(body=signed(linked), status=200 if up.is_set() else 503)

    async with website(documents) as url, Notifier() as node, subscriber(node.uri) as alerts:
        await node.notify(**link(url))
        await node.notify(signed(direct))
        assert (await following(alerts)).alert == direct
        up.set()
        got = await following(alerts)
    assert (got.alert, got.form, got.verified) == (linked, "link", True)


async def test_a_summary_stands_alone_when_its_link_gives_another_document():
    async def documents(request):
        return web.Response(body=signed(warning()))

    async with website(documents) as url, Notifier() as node, subscriber(node.uri) as alerts:
        await node.notify(summary_of(warning(), base=url), content_type="application/jose")
        got = await following(alerts)
        assert (got.form, got.verified, got.document) == ("summary", True, None)
        with pytest.raises(FetchError, match="not the one"):
            await alerts.complete(got)


async def test_a_fetch_is_bounded_and_follows_no_redirect():
    paths = []

    async def site(request):
        paths.append(request.path)
        if request.path == "/slow":
            await asyncio.Event().wait()
        moved = {"status": 302, "headers": {"Location": "/elsewhere"}}
        return web.Response(**moved if request.path == "/moved" else {"body": b"x" * 101})

    async with website(site) as url:
        for path, within, cause in (("/moved", 30, "302"), ("/", 30, "longer"), ("/slow", 0.1, "no answer")):
            with pytest.raises(FetchError, match=cause):
                await fetch(url + path, most=100, within=within)
        with pytest.raises(FetchError, match="not a plain http"):
            await fetch(url.replace("http", "ftp"), most=100, within=30)
    assert "/elsewhere" not in paths


async def test_a_full_backlog_leaves_the_next_alert_with_the_node(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_BACKLOG", inbox.LEAST_WEIGHT)
    first, second = warning(), warning()
    async with Notifier() as node, subscriber(node.uri) as alerts:
        await node.subscribe()
        await node.notify(signed(first))
        node.send(signed(second))
        assert await node.notify(event="presence") == 489  # so the one before it was not answered
        assert (await following(alerts)).alert == first
        assert (await node.subscribe()).to.tag
        assert await node.notify(signed(second)) == 200
        assert (await following(alerts)).alert == second


async def test_a_dropped_connection_is_replaced_within_the_dialog():
    async with Notifier() as node, subscriber(node.uri) as alerts:
        first = await node.subscribe()
        node.hang_up()
        assert (await node.subscribe())["call-id"] == first["call-id"]
        await node.notify(signed(warning()))
        assert (await following(alerts)).verified


async def test_over_udp_it_follows_a_takeover_and_a_changed_nat_mapping(monkeypatch):
    monkeypatch.setitem(subscription._PING_EVERY, False, (0.05, 0.05))
    monkeypatch.setattr("alertd.client.subscriber.UNSUBSCRIBE_WITHIN", 0.01)
    async with Socket.open() as old, Socket.open() as new:
        alerts = subscriber(f"sip:alerts@127.0.0.1:{old.port};transport=udp")
        entering = asyncio.create_task(alerts.__aenter__())
        subscribe, client = await old.message()
        old.send(b"rubbish", client)
        old.send(response(subscribe, 200, contact=f"<sip:127.0.0.1:{old.port}>"), client)
        await entering
        try:
            new.send(notify(subscribe, 1, signed(warning()), contact=f"<sip:127.0.0.1:{new.port}>"), client)
            assert (await new.message())[0].status == 200
            assert (await following(alerts)).verified
            port = 1000
            while stun.is_binding_request(data := (await new.datagram())[0]):
                new.send(stun.binding_response(data, "127.0.0.1", port := port + 1), client)
            assert data.startswith(f"SUBSCRIBE sip:127.0.0.1:{new.port} ".encode())
        finally:
            await alerts.__aexit__()
