import os
import pty
import select
import subprocess
import termios

import pytest

from tests.support.node import ALERTD, until

ADD = ("accounts", "add", "alice", "--password", "pw")


def test_an_account_is_listed_with_all_but_its_password(admin):
    place = ("--area", "36061", "--area", "nyz072", "--zip", "10027", "--lat", "40.81", "--lon", "-73.96")
    others = ("--role", "Official", "--agency", "Fire", "--language", "fr_CA", "--email", "a@example.org")
    admin.run("accounts", "add", "alice", "--password", "tell-nobody", *place, *others)
    assert admin.listed("accounts") == [
        {
            "name": "alice",
            "role": "official",
            "agency": "Fire",
            "places": ["036061", "NYZ072", "10027", "40.81 -73.96"],
            "language": "fr-ca",
            "email": "a@example.org",
        }
    ]
    assert admin.has_password("alice", "tell-nobody")
    files = [path for path in admin.data.rglob("*") if path.is_file()]
    assert not [path for path in files if b"tell-nobody" in path.read_bytes()]


def test_a_name_in_use_needs_replace(admin):
    admin.run(*ADD, "--role", "official")
    assert "--replace" in admin.refusal("accounts", "add", "alice", "--password", "new")
    assert admin.has_password("alice", "pw")
    admin.run("accounts", "add", "alice", "--password", "new", "--replace")
    assert admin.has_password("alice", "new")
    assert admin.listed("accounts")[0]["role"] == "resident"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--role", "mayor"), "role: mayor"),
        (("--area", "099999"), "099999"),
        (("--area", ""), "area"),
        (("--area", "1001"), "1001"),
        (("--zip", "99999"), "99999"),
        (("--lat", "40"), "lon: is missing"),
        (("--lat", "91", "--lon", "0"), "lat: 91"),
        (("--lat", "nan", "--lon", "0"), "lat: nan"),
        (("--language", "Spanish please"), "language"),
        (("--email", "alice"), "email"),
        (("--agency", "fire\x1b[2J"), "agency: fire\\x1b[2J"),
        (("--password", ""), "password"),
    ],
)
def test_a_bad_option_is_refused_by_name(admin, options, cause):
    assert cause in admin.refusal(*ADD, *options)


@pytest.mark.parametrize("name", ["", " ", "a\nb", "a\u202eb", "x" * 129])
def test_a_bad_name_is_refused(admin, name):
    assert "name:" in admin.refusal("accounts", "add", name, "--password", "pw")


def test_a_password_left_off_is_a_line_of_standard_input(admin):
    assert "--password" in admin.refusal("accounts", "add", "alice")
    admin.run("accounts", "add", "alice", stdin=" sécret \r\nnext\n".encode())
    assert admin.has_password("alice", " sécret ")


def test_a_terminal_is_asked_twice_and_shown_nothing(admin):
    ours, theirs = pty.openpty()
    command = [ALERTD, "accounts", "add", "alice", "--data", admin.data]
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True)
    screen = b""
    try:
        for prompt in (b"Password", b"confirmation", b"Added"):
            while prompt not in screen:
                assert select.select([ours], [], [], 30)[0], screen
                screen += os.read(ours, 1024)
            if prompt != b"Added":
                until(lambda: not termios.tcgetattr(theirs)[3] & termios.ECHO, "echo to be turned off")
                os.write(ours, b"hidden\n")
        assert process.wait(30) == 0
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
    assert b"hidden" not in screen
    assert admin.has_password("alice", "hidden")


def test_markup_in_a_name_stays_text(admin):
    admin.run("accounts", "add", "[bold]josé[/]", "--password", "pw")
    assert admin.run("accounts", "list").out.splitlines()[1].startswith("[bold]josé[/]  resident")


def test_remove_takes_one_account_and_names_one_that_is_absent(admin):
    admin.run("accounts", "import", "-", stdin=b"name,password\nalice,a\nbob,b\n")
    admin.run("accounts", "remove", "alice")
    assert [account["name"] for account in admin.listed("accounts")] == ["bob"]
    assert "no account named alice" in admin.refusal("accounts", "remove", "alice")
