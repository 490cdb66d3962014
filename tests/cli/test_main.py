import json
import os
import subprocess
import sys

import pytest

from alertd._version import __version__
from tests.support.node import ALERTD, free_port


def test_the_module_prints_its_version_without_loading_heavy_libraries():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "alertd", "--version"], capture_output=True, text=True
    )
    assert done.stdout == f"alertd {__version__}\n"
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "shapely", "lxml", "cryptography", "redis", "aiohttp", "pydantic"}


def test_no_command_shows_every_command(admin):
    words = admin.run().out.split()
    commands = "serve listen publish check status backup restore accounts tokens keys areas"
    assert set(commands.split()) <= set(words)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("acounts", "acounts"),
        ("accounts", "alertd accounts --help"),
        ("accounts add", "name"),
        ("accounts list --jsno", "--jsno"),
        ("keys rotate --days soon", "--days"),
        ("accounts import absent.csv", "absent.csv: No such file"),
        ("accounts import .", "Is a directory"),
        ("accounts list --redis example", "is not a redis://"),
    ],
)
def test_a_mistake_is_one_line_that_names_it(admin, arguments, cause):
    assert cause in admin.refusal(*arguments.split())


def test_a_store_that_is_away_is_named_without_its_password(admin):
    place = f"127.0.0.1:{free_port()}"
    line = admin.refusal("tokens", "list", "--redis", f"redis://:hunter2@{place}")
    assert place in line
    assert "hunter2" not in line


def test_a_bad_setting_is_named(admin):
    admin.data.mkdir()
    (admin.data / "alertd.toml").write_text("[sip]\nrelm = 'x'\n")
    assert "did you mean sip.realm" in admin.refusal("tokens", "list")


def test_a_fault_of_ours_is_one_line_too(admin, monkeypatch):
    monkeypatch.setattr("alertd.store.grants.list_tokens", lambda store: 1 / 0)
    code, _, err = admin.attempt("tokens", "list")
    assert (code, err.count("\n")) == (70, 1)
    assert "ZeroDivisionError" in err


def test_data_after_the_command_wins_over_data_before_it(admin, tmp_path):
    admin.run("tokens", "add", "eoc", "--data", tmp_path / "other")
    assert not admin.data.exists()
    assert [token["name"] for token in admin.listed("tokens", "--data", tmp_path / "other")] == ["eoc"]


def test_a_closed_pipe_is_no_error_to_report(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([ALERTD, "keys", "show", "--data", tmp_path], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_commands_at_once_on_an_empty_folder_agree(admin):
    commands = [["accounts", "add", name, "--password", "pw"] for name in ("a", "b", "b")]
    commands += [["keys", "show"]] * 2
    running = [
        subprocess.Popen([ALERTD, *words, "--data", admin.data], stdout=subprocess.PIPE, text=True)
        for words in commands
    ]
    outputs = [process.communicate(timeout=60)[0] for process in running]
    assert sorted(process.returncode for process in running) == [0, 0, 0, 0, 1]
    assert outputs[3] == outputs[4] == admin.run("keys", "show").out
    assert admin.has_password("a", "pw")
    assert admin.has_password("b", "pw")


def test_status_fails_until_a_node_is_ready_and_after_it_is_killed(admin, node):
    assert "no node has run" in admin.refusal("status")
    assert not admin.data.exists()

    admin.data = node.data
    node.subscribed()
    report = json.loads(admin.run("status", "--json").out)
    [running] = report["nodes"]
    assert (report["ready"], report["accounts"], report["store"]["weakness"]) == (True, 1, None)
    assert (running["here"], running["stored_subscriptions"], running["version"]) == (True, 1, __version__)
    assert report["key"]["fingerprint"] == admin.listed("keys")[0]["fingerprint"]
    assert node.sip in admin.run("status").out

    node.kill()
    code, out, err = admin.attempt("status")
    assert (code, err) == (1, "alertd: no node is ready\n")
    assert "stopped; stored subscriptions 1, served by no node" in out


def test_status_reports_a_store_that_is_away(admin):
    code, out, err = admin.attempt("status", "--json", "--redis", f"redis://127.0.0.1:{free_port()}")
    assert (code, json.loads(out)["store"]["reachable"]) == (1, False)
    assert "is not available" in err
