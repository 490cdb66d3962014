"""The life cycle, and the board that follows it, against a model that knows nothing of order."""

import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alertd.broker.board import Board
from alertd.broker.content import Content
from alertd.broker.lifecycle import Lifecycle
from alertd.cap.reader import read
from alertd.store.alerts import Record
from tests.support.messages import message

NOW = time.time()
CONTENT = Content(read(message().xml).alert, b"", None, ())


def record(name, kind="Alert", *references, sent=0, life=3600, **changes):
    usual = Record(
        name, "eoc", name, NOW + sent, "Actual", kind, "Public", references, NOW + life, 0, "", "county",
        "token", NOW, "node", "",
    )  # fmt: skip
    return replace(usual, **changes)


def states(*records):
    lifecycle = Lifecycle()
    for each in records:
        lifecycle.add(each)
    return {each.id: lifecycle.state(each, NOW) for each in records}


@st.composite
def histories(draw):
    """Forks, merges, strangers' follow-ups and references to messages that never come."""
    records = []
    for number in range(draw(st.integers(1, 7))):
        kind = draw(st.sampled_from(["Alert", "Update", "Cancel"]))
        earlier = st.sampled_from(["missing", *(each.id for each in records)])
        references = draw(st.lists(earlier, max_size=3, unique=True))
        agency, life = draw(st.sampled_from(["county"] * 3 + ["other"])), draw(st.sampled_from([-60, 3600]))
        records.append(record(f"m{number}", kind, *references, sent=number, life=life, agency=agency))
    return records, draw(st.permutations(records))


def replaced(records):
    agency = {each.id: each.agency for each in records}
    later = [each for each in records if each.msg_type != "Alert"]
    return {name for each in later for name in each.references if agency.get(name) == each.agency}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(histories())
async def test_any_order_of_arrival_gives_the_same_end(history):
    records, shuffled = history
    assert states(*records) == states(*shuffled)
    ended = {name for name, state in states(*shuffled).items() if state in ("updated", "cancelled")}
    assert ended == replaced(records)

    ends = []
    for order in history:
        arrived = []

        def dispatch(bulletin, arrived=arrived):
            assert bulletin.record.id not in replaced(arrived)

        board = Board(SimpleNamespace(), dispatch)
        for each in order:
            arrived.append(each)
            await board.post(each, b"", CONTENT)
        ends.append([each.record.id for each in board.current])
        live = {each.id for each in records if each.msg_type != "Cancel" and each.expires > NOW}
        assert {each.record.id for each in board.in_force(NOW)} == live - ended
    assert ends[0] == ends[1]


def test_a_cancel_ends_the_whole_thread():
    thread = record("a"), record("u", "Update", "a"), record("c", "Cancel", "u")
    assert states(*thread) == {"a": "cancelled", "u": "cancelled", "c": "active"}
    assert states(*thread[:2]) == {"a": "updated", "u": "active"}


@pytest.mark.parametrize(
    "change",
    [{"agency": "other"}, {"sender": "other"}, {"status": "Test"}, {"status": "Draft"}, {"scope": "Private"}],
)
def test_a_cancel_without_standing_ends_nothing(change):
    assert states(record("a"), record("c", "Cancel", "a", **change))["a"] == "active"


def test_messages_that_reference_each_other_do_not_hang():
    assert set(states(record("a", "Update", "b"), record("b", "Update", "a", "b")).values()) == {"updated"}


def test_a_cancel_lasts_and_hurries_as_its_alert_does():
    lifecycle, ending = Lifecycle(), record("c", "Cancel", "a", life=-1, priority=24)
    lifecycle.add(ending)
    lifecycle.add(record("a", life=500, priority=2))
    assert (lifecycle.expires(ending), lifecycle.priority(ending)) == (NOW + 500, 2)
