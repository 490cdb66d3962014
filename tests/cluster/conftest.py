import pytest

from tests.faults.steps import QUICK_LEASE
from tests.support.node import Node
from tests.support.redis import Redis


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path / "redis") as running:
        yield running


@pytest.fixture
def quick_lease():
    """Asked for by tests of takeover. The others keep a lease that no busy machine lets lapse."""


@pytest.fixture
def pair(tmp_path, redis, request):
    settings = QUICK_LEASE if "quick_lease" in request.fixturenames else ""
    with (
        Node(tmp_path / "one", settings, redis=redis.url) as one,
        Node(tmp_path / "two", settings, redis=redis.url) as two,
    ):
        yield one, two.share(one)
