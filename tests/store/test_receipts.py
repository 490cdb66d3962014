import random
from collections import Counter

import pytest

from alertd.sip.notice import Cause
from alertd.store.receipts import (
    DELIVERED,
    PENDING,
    Batch,
    Tally,
    compact,
    read_states,
    read_tally,
    receipt_keys,
    write_receipts,
)

STATES = (PENDING, DELIVERED, *map(int, Cause))


@pytest.mark.parametrize("seed", range(12))
async def test_the_journal_equals_a_dictionary_in_which_delivered_is_final(store, seed):
    chance = random.Random(seed)
    # Neighbouring numbers above 2**53 would collide if they ever passed through a float.
    numbers = {
        0,
        2**63,
        2**63 + 1,
        2**64 - 2,
        2**64 - 1,
        *(chance.getrandbits(64) for _ in range(seed**2 * 4)),
    }
    tags = [b"%016x" % number for number in sorted(numbers)]
    model = {"a": {}, "b": {}, "untouched": {}}
    for _ in range(10):
        batches = {alert: Batch() for alert in chance.sample(["a", "b"], chance.randint(1, 2))}
        for alert, batch in batches.items():
            for _ in range(chance.randrange(4)):
                state, named = chance.choice(STATES), chance.choices(tags, k=chance.randrange(len(tags)))
                batch.entries.append((state, named))
                model[alert].update({tag: state for tag in named if model[alert].get(tag) != DELIVERED})
        for _ in range(chance.randint(1, 2)):  # as after an answer that was lost
            await write_receipts(store, batches)
        asked = set(chance.sample(tags, chance.randrange(len(tags))))
        assert await read_states(store, list(model), sorted(asked, reverse=True)) == {
            alert: {tag: state for tag, state in states.items() if tag in asked}
            for alert, states in model.items()
        }
    for alert, states in model.items():
        assert (await read_tally(store, alert)).states == Counter(states.values())


async def test_compacting_keeps_the_counts_and_times_and_drops_the_journal(store):
    await write_receipts(store, {"a": Batch([(DELIVERED, [b"01" * 8])], 20.5, 30.5)})
    await write_receipts(store, {"a": Batch([(PENDING, [b"02" * 8, b"03" * 8])], 10.5, 25.5)})
    for _ in range(2):
        await compact(store, "a")
        assert await read_tally(store, "a") == Tally({DELIVERED: 1, PENDING: 2}, 10.5, 30.5)
    assert await store.call("EXISTS", *receipt_keys("a")) == 0
