"""A short fault run, and proof that its audit can fail."""

from types import SimpleNamespace

import pytest

from bench.fault_alerts import Accepted, audit
from bench.faults import run

STORY = [
    Accepted("a", "alert", ("X",), ""),
    Accepted("u", "update", ("Y",), ""),
    Accepted("c", "cancel", (), ""),
]


@pytest.mark.parametrize(("nodes", "faults"), [(1, 4), (2, 6)])
def test_nothing_is_lost(tmp_path, nodes, faults):
    result = run(tmp_path, seed=1, nodes=nodes, faults=faults, subscribers=12, loss=0.1, pause=0.4)
    print(result)
    assert not result.troubles
    assert len(result.faults) == faults
    assert result.counts["owed"] > 0


@pytest.mark.parametrize(
    ("told", "area", "log", "missed", "wrong", "repeats"),
    [
        (1, "X", "", 1, 0, 0),
        (1, "X", "aa", 0, 0, 1),
        (1, "Z", "a", 0, 1, 0),
        (2, "X", "a", 1, 0, 0),
        (2, "Y", "", 1, 0, 0),
        (2, "X", "ua", 0, 1, 0),
        (3, "X", "au", 1, 0, 0),
        (3, "X", "ac", 0, 0, 0),
        (3, "X", "", 0, 0, 0),
    ],
)
def test_the_audit(told, area, log, missed, wrong, repeats):
    found = audit([STORY[:told]], [SimpleNamespace(user="u", habit="still", area=area, log=log)])
    assert (len(found.missed), len(found.wrong), found.repeats) == (missed, wrong, repeats)
