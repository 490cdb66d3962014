"""What holds for any alert, and for any bytes."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from hypothesis import given, settings
from hypothesis import strategies as st

from alertd.cap import model
from alertd.cap.compose import compose
from alertd.cap.form import AlertForm
from alertd.cap.identity import content_digest
from alertd.cap.reader import read
from alertd.cap.schema import schema_fault
from alertd.cap.signature import sign, verify
from alertd.cap.values import clean, one_line
from alertd.cap.writer import write
from alertd.errors import InputError
from tests.support.alerts import NOW, SQUARE, assert_valid, document, pair, signing_key


def some(strategy, least=0):
    return st.lists(strategy, min_size=least, max_size=2, unique=True).map(tuple)


texts = st.text(min_size=1, max_size=12).map(clean).filter(bool)
maybe = st.none() | texts
names = st.text("abXY09.:@-é>'", min_size=1, max_size=8)
zones = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))
times = st.datetimes(
    datetime.fromisoformat("1990-01-01"), datetime.fromisoformat("2200-01-01"), timezones=zones
).map(lambda moment: moment.replace(microsecond=0))
positions = st.tuples(st.floats(-89, 89), st.floats(-179, 179))
triangles = positions.map(lambda at: (at, (at[0] + 1, at[1]), (at[0], at[1] + 1), at))
pairs = some(st.tuples(names, texts))
areas = st.builds(
    model.Area,
    texts,
    some(triangles),
    some(st.builds(model.Circle, positions, st.floats(0, 20_000))),
    pairs,
    st.none() | st.integers(-999, 99_999).map(lambda tenths: tenths / 10),
)
infos = st.builds(
    model.Info,
    event=texts,
    categories=some(st.sampled_from(model.CATEGORIES), least=1),
    urgency=st.sampled_from(model.URGENCIES),
    severity=st.sampled_from(model.SEVERITIES),
    certainty=st.sampled_from(model.CERTAINTIES),
    language=st.sampled_from(["en-US", "es", "zh-Hant-TW"]),
    response_types=some(st.sampled_from(model.RESPONSE_TYPES)),
    event_codes=pairs,
    onset=st.none() | times,
    expires=st.none() | times,
    headline=maybe,
    instruction=maybe,
    parameters=pairs,
    resources=some(st.builds(model.Resource, texts, texts, st.none() | st.integers(0, 10**12), digest=maybe)),
    areas=some(areas),
)
alerts = st.builds(
    model.Alert,
    identifier=names,
    sender=names,
    sent=times,
    status=st.sampled_from(model.STATUSES),
    msg_type=st.sampled_from(model.MSG_TYPES),
    scope=st.sampled_from(model.SCOPES),
    restriction=maybe,
    addresses=some(texts.map(lambda text: one_line(text.replace('"', "'")))),
    codes=some(texts),
    note=maybe,
    references=some(st.builds(model.Reference, names, names, times)),
    infos=some(infos),
)


@settings(max_examples=80)
@given(alerts)
def test_what_we_write_is_valid_and_reads_back(alert):
    signed = sign(write(alert), signing_key())
    assert_valid(signed)
    assert read(signed).alert == alert
    assert content_digest(read(signed).alert) == content_digest(alert)


FULL = sign(
    document(
        f"<polygon>{SQUARE}</polygon><circle>40.5,-74 3</circle>{pair('geocode', 'SAME', '036061')}"
        "<altitude>1</altitude>",
        header="<references>a,b,2030-01-01T00:00:00-00:00</references>",
        info="<web>https://example.org/</web><language>en</language>"
        "<resource><resourceDesc>a</resourceDesc><size>1</size></resource>",
    ),
    signing_key(),
).decode()
TOKENS = re.findall(r"<(\w+)>([^<]*)</\1>|(<[^>]*>|[^<]+)", FULL)
PIECES = [other or f"<{name}>{value}</{name}>" for name, value, other in TOKENS]
LEAVES = [index for index, (name, _, _) in enumerate(TOKENS) if name]
numbers = st.sampled_from([0, 1, -1, 90, -90, 180, -180, 181, 360, 1e-300, 1e-9]) | st.floats(-200, 200)
values = st.one_of(
    st.text("0123456789-+:.,TZe /#%[]@?\n٣é", max_size=30),
    st.lists(st.tuples(numbers, numbers), max_size=6).map(lambda ring: " ".join(f"{a},{b}" for a, b in ring)),
    st.from_regex(r"[0-9]{4}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6]0:[0-6]0[+-][01][0-9]:00", fullmatch=True),
)


def carried_or_refused(data):
    try:
        alert = read(data).alert
    except InputError as error:
        assert error.field
        assert "\n" not in str(error)
        return
    assert_valid(write(alert))
    assert read(write(alert)).alert.reference == alert.reference
    assert "\n" not in (schema_fault(data) or "")
    if verify(data, [signing_key().certificate]).state == "trusted":
        assert alert == read(FULL.encode()).alert


@settings(max_examples=300)
@given(st.sampled_from(["polygon", "circle", "sent", "expires", "references", "web", "altitude"]), values)
def test_any_value_is_carried_or_refused(name, value):
    carried_or_refused(re.sub(f"(?<=<{name}>)[^<]*", value, FULL).encode())


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.sampled_from(LEAVES), st.integers(2, len(PIECES) - 2), st.booleans()), max_size=3)
)
def test_any_arrangement_is_carried_or_refused(moves):
    pieces = list(PIECES)
    for source, target, copied in moves:
        pieces[source] *= copied
        pieces[target] += PIECES[source]
    carried_or_refused("".join(pieces).encode())


@settings(max_examples=200)
@given(st.integers(0, len(FULL)), st.integers(0, 8), st.binary(max_size=8))
def test_any_damage_is_carried_or_refused(start, length, noise):
    carried_or_refused(FULL.encode()[:start] + noise + FULL.encode()[start + length :])


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | values,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.sampled_from([field.alias for field in AlertForm.model_fields.values()]), json_values)
def test_any_form_is_composed_or_refused(key, value):
    with suppress(InputError):
        alert = compose({"event": "TOR", "area": "036061", key: value}, sender="eoc", now=NOW)
        assert_valid(write(alert))
        assert read(write(alert)).alert.reference == alert.reference
