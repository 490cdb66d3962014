"""The publisher against a server that fails on purpose."""

import pytest
from aiohttp import web

import alertd
from alertd import Publisher
from alertd.client import publisher
from tests.client.stage import website


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(publisher, "LONGEST_WAIT", 0.001)


@pytest.mark.parametrize(
    "send",
    [
        lambda node: node.publish({"event": "TOR"}),
        lambda node: node.update("a", {"headline": "Worse"}),
        lambda node: node.cancel("a"),
    ],
)
async def test_every_try_is_the_same_message(send):
    forms = []

    async def site(request):
        forms.append(await request.json())
        if len(forms) == 1:
            request.transport.abort()
        return web.json_response({"id": "b"}, status=503 if len(forms) < 3 else 200)

    async with website(site) as url, Publisher(url, "token") as node:
        published = await send(node)
        await send(node)
    assert (published.id, published.repeated) == ("b", True)
    assert forms[0] == forms[1] == forms[2]
    assert forms[0]["identifier"] != forms[3]["identifier"]


async def test_giving_up_names_the_identifier_to_try_again_with():
    forms = []

    async def site(request):
        forms.append(await request.json())
        return web.json_response({"detail": "the store is away"}, status=503, headers={"Retry-After": "5"})

    async with website(site) as url, Publisher(url, "token", retries=2) as node:
        with pytest.raises(alertd.NodeUnavailable, match="the store is away") as failure:
            await node.publish({"event": "TOR"})
    assert len(forms) == 3
    assert forms[0]["identifier"] in str(failure.value)


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        (401, alertd.NotAuthorised),
        (404, alertd.UnknownAlert),
        (409, alertd.Conflict),
        (422, alertd.InvalidAlert),
        (500, alertd.PublishError),
    ],
)
async def test_a_problem_is_typed_and_not_retried(status, kind):
    requests = []

    async def site(request):
        requests.append(request)
        return web.json_response({"detail": "area:\n\x1bbad", "field": "area"}, status=status)

    async with website(site) as url, Publisher(url, "token") as node:
        with pytest.raises(alertd.PublishError) as failure:
            await node.publish(b"<alert/>")
    error = failure.value
    assert (type(error), error.status, error.field, str(error)) == (kind, status, "area", "area: bad")
    assert len(requests) == 1


async def test_the_token_follows_neither_a_redirect_nor_a_next_link_elsewhere():
    strays = []

    async def elsewhere(request):
        strays.append(request)
        return web.json_response({})

    async def site(request):
        if request.method == "POST":
            return web.json_response({}, status=307, headers={"Location": other})
        last = "cursor" in request.query
        page = {"alerts": [dict(request.query)], "next": None if last else f"{other}/v1/alerts?cursor=a%2Bb"}
        return web.json_response(page)

    async with website(elsewhere) as other, website(site) as url, Publisher(url, "token") as node:
        assert [each async for each in node.list(area="1+2")] == [{"area": "1+2"}, {"cursor": "a+b"}]
        with pytest.raises(alertd.PublishError, match="307"):
            await node.publish({"event": "TOR"})
    assert not strays


@pytest.mark.parametrize(
    ("url", "token"), [("127.0.0.1:80", "t"), ("http://", "t"), ("http://a", "t\r\nX: y")]
)
def test_an_unusable_url_or_token_is_refused_at_once(url, token):
    with pytest.raises(alertd.InputError):
        Publisher(url, token)
