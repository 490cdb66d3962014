import pytest

from tests.support.admin import Admin


@pytest.fixture
def admin(tmp_path):
    return Admin(tmp_path / "data")
