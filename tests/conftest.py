import pytest
from hypothesis import HealthCheck, settings

from tests.support.node import Node

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def node(tmp_path):
    with Node(tmp_path / "node") as running:
        yield running
