import math
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from alertd.broker.content import Content
from alertd.broker.filters import Filter, read_clause
from alertd.broker.forms import CAP
from alertd.broker.in_force import InForce
from alertd.broker.matcher import Matcher
from alertd.broker.subscription import Subscription
from alertd.cap.reader import read
from alertd.config import Config
from alertd.geo.atlas import Atlas
from alertd.sip.dialog import Parties, frame
from alertd.sip.flow import pack
from alertd.store.accounts import Account
from tests.support.cap import alert, geocode, info

ATLAS = Atlas()
SITE = SimpleNamespace(atlas=ATLAS, config=Config(), hosts=())

PLACES = ["area=036061", "area=036047", "area=036000", "area=NYZ072", "zip=10027", "zip=07030"]
PLACES += ["lat=40.78;lon=-73.97", "lat=40.65;lon=-73.95", "lat=34.05;lon=-118.2"]
CONDITIONS = ["event=TOR", "event=flood", "severity=Severe", "category=Fire"]
AREAS = [geocode("SAME", "036061"), geocode("UGC", "NYZ075"), geocode("SAME", "006000"), " "]
AREAS += ["<circle>40.78,-73.97 3</circle>", "<polygon>40.6,-74 40.7,-74 40.7,-73.9 40.6,-74</polygon>"]

clauses = st.lists(st.sampled_from(PLACES + CONDITIONS), max_size=3).map(
    lambda parts: read_clause(ATLAS, [tuple(pair.split("=")) for part in parts for pair in part.split(";")])
)
filters = st.builds(
    Filter, clauses, st.lists(clauses, max_size=2).map(lambda each: (*zip("ab", each, strict=False),))
)
accounts = st.builds(
    Account, st.sampled_from("ab"), st.just(b""), st.sampled_from(["resident", "official"]),
    clauses.map(lambda clause: clause.places),
)  # fmt: skip
infos = st.builds(
    info,
    st.lists(st.sampled_from(AREAS), min_size=1, max_size=2).map("".join),
    st.sampled_from(["Tornado Warning", "Flood Watch"]),
    severity=st.sampled_from(["Minor", "Extreme"]),
    category=st.sampled_from(["Met", "Fire"]),
)
SCOPES = [b"Public</scope>", b"Restricted</scope>", b"Private</scope><addresses>a</addresses>"]


def subscribe(account, wanted):
    parties = Parties("c", "<sip:a@h>", "<sip:b@h>", "sip:b@h", "")
    subscription = Subscription(b"0" * 16, parties, frame("a", "h", "e", False), pack("192.0.2.1", 1), False)
    subscription.configure(account, wanted, (CAP,), (), None)
    return subscription


@given(
    st.lists(st.builds(subscribe, accounts, filters), min_size=5, max_size=25),
    st.lists(infos, min_size=1, max_size=3),
    st.sampled_from(SCOPES[:1] * 2 + SCOPES),
)
def test_the_index_finds_once_exactly_those_whom_the_definition_does(subscriptions, blocks, scope):
    matcher, staying = Matcher(ATLAS), subscriptions[2:]
    for each in subscriptions:
        matcher.add(each)
    for each in subscriptions[:2]:
        matcher.remove(each)
    document = alert(*blocks).replace(SCOPES[0], scope)
    content = Content.of(SITE, read(document).alert, document, 0)
    expected = [
        each
        for each in staying
        if content.wanted(content.blocks, each.filter.clauses, each.account.places)
        and (not content.audience or content.audience.includes(each.account))
    ]
    found = [
        (tier, id(each)) for tier, some in enumerate(matcher.match(content, 0, staying)) for each in some
    ]
    assert sorted(found) == sorted((each.tier, id(each)) for each in expected)


@given(
    st.lists(st.builds(subscribe, accounts, filters), min_size=5, max_size=15),
    st.lists(st.tuples(st.lists(infos, min_size=1, max_size=2), st.sampled_from(SCOPES)), max_size=4),
)
def test_a_newcomer_is_found_exactly_the_alerts_that_the_definition_finds(subscriptions, alerts):
    documents = [alert(*blocks).replace(SCOPES[0], scope) for blocks, scope in alerts]
    contents = [Content.of(SITE, read(document).alert, document, math.inf) for document in documents]
    in_force = InForce([SimpleNamespace(content=content) for content in contents])
    for each in subscriptions:
        expected = [c for c in contents if c.wanted(c.blocks, each.filter.clauses, each.account.places)]
        assert [id(found.content) for found in in_force.wanted_by(each)] == list(map(id, expected))
