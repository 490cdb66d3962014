import pytest

from tests.support.api import ApiNode


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with ApiNode(tmp_path_factory.mktemp("web") / "node") as node:
        yield node


@pytest.fixture
def node(running):
    """The module's node, with nothing in force."""
    yield running
    running.clear()
