import pytest

from alertd.store.grants import find_token


def test_a_token_is_printed_alone_and_never_again(admin):
    _, out, err = admin.run("tokens", "add", "nws", "--area", "36061+36047", "--event", "tor,SVR")
    [token] = out.splitlines()
    grant = admin.ask(lambda store: find_token(store, token))
    assert (grant.name, grant.agency, err) == ("nws", "nws", "")
    [listed] = admin.listed("tokens")
    assert (listed["areas"], listed["events"]) == (["036061", "036047"], ["TOR", "SVR"])
    assert token not in str(listed) + admin.run("tokens", "list").out
    files = [path for path in admin.data.rglob("*") if path.is_file()]
    assert not [path for path in files if token.encode() in path.read_bytes()]


@pytest.mark.parametrize(
    "limit", [("--area", "099999"), ("--area", ""), ("--event", "tornadoe"), ("--event", "")]
)
def test_a_mistyped_limit_makes_no_token(admin, limit):
    assert limit[0].strip("-") in admin.refusal("tokens", "add", "nws", *limit)
    assert admin.listed("tokens") == []


def test_a_name_is_free_again_once_its_token_is_removed(admin):
    token = admin.run("tokens", "add", "nws").out.strip()
    assert "already" in admin.refusal("tokens", "add", "nws")
    admin.run("tokens", "remove", "nws")
    assert admin.ask(lambda store: find_token(store, token)) is None
    assert "no token named nws" in admin.refusal("tokens", "remove", "nws")
    admin.run("tokens", "add", "nws", "--agency", "NOAA")
    assert admin.listed("tokens")[0]["agency"] == "NOAA"
