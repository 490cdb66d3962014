import json
import os
import shlex
import signal
import socket
import stat
import subprocess

import pytest

from tests.support.node import ALERTD, Node, free_port, until


def refusal(folder, *options):
    places = ["--sip", str(free_port()), "--http", str(free_port())]
    command = [ALERTD, "serve", "--data", folder, *places, *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_stops_cleanly_with_its_children(node, number):
    [store] = node.children()
    assert os.getpgid(store) == node.process.pid
    node.process.send_signal(number)
    assert node.process.wait(30) == 0
    with pytest.raises(ProcessLookupError):
        os.kill(store, 0)


def test_the_commands_that_it_suggests_work_as_typed(node):
    until(lambda: "publish" in node.log.read_text())
    add, listen, token, publish = [
        line for line in node.log.read_text().splitlines() if "alertd --data" in line
    ]
    assert node.sip in listen
    shell = {"shell": True, "env": node.env | {"ALERTD_PASSWORD": "pw"}, "text": True}
    subprocess.run(add, input="pw\n", check=True, **shell)
    subprocess.run(f"{token}\n{publish}", check=True, **shell)
    heard = subprocess.run(f"exec {listen} --count 1", capture_output=True, timeout=60, check=True, **shell)
    assert shlex.split(publish)[-1] in heard.stdout


def test_logs_are_json_lines(node):
    published = node.publish()
    until(lambda: published in node.log.read_text())
    events = [json.loads(line) for line in node.log.read_text().splitlines() if line.startswith("{")]
    assert [event["message"] for event in events] == ["ready", "alert accepted"]
    assert (events[1]["alert"], events[1]["publisher"], events[1]["level"]) == (published, "eoc", "info")


def test_what_it_keeps_is_private(node):
    [key] = node.data.glob("keys/*.pem")
    assert (stat.S_IMODE(key.stat().st_mode), stat.S_IMODE((node.data / "store").stat().st_mode)) == (
        0o600,
        0o700,
    )


def test_a_data_folder_in_use(node):
    assert refusal(node.data) == f"alertd: the data folder {node.data} is in use by another node"
    assert node.is_ready()


@pytest.mark.parametrize(
    ("option", "kind"),
    [("--sip", socket.SOCK_DGRAM), ("--sip", socket.SOCK_STREAM), ("--http", socket.SOCK_STREAM)],
)
def test_a_port_in_use(tmp_path, option, kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", port := free_port()))
        line = refusal(tmp_path, option, f"127.0.0.1:{port}")
    assert f"127.0.0.1:{port}" in line and "already in use" in line


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[sip]\nmin_expire = 5", "did you mean sip.min_expires"),
        ('[sip]\nalgorithms = ["SHA-1"]', "sip.algorithms"),
        ("[alerts]\nretention_days = -1", "alerts.retention_days"),
        ("[sip", "line 1"),
        ('[sip]\nadvertise = "0.0.0.0"', "sip.advertise"),
        ('[store]\nredis = "mysql://user:hunter2@127.0.0.1"', "mysql://127.0.0.1 is not"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, says):
    (tmp_path / "settings.toml").write_text(text + "\n")
    assert says in refusal(tmp_path / "node", "--config", tmp_path / "settings.toml")


def test_a_redis_that_is_not_there_is_named_without_its_password(tmp_path):
    port = free_port()
    line = refusal(tmp_path, "--redis", f"redis://:hunter2@127.0.0.1:{port}")
    assert f"127.0.0.1:{port}" in line and "hunter2" not in line


def test_a_key_rotation_needs_no_restart_and_old_alerts_are_vouched_for(node):
    before = node.certificate.read_text()
    node.publish(headline="old")
    node.run("keys", "rotate", "--now")
    node.publish(headline="new", event="FFA")
    phone = node.phone(tcp=True)
    phone.subscribe()
    old, new = phone.drain()
    assert (
        "".join(before.splitlines()[1:-1]) == old.element("X509Certificate") != new.element("X509Certificate")
    )
    assert old["Alertd-Voucher"] and not new["Alertd-Voucher"]
    assert before in node.get("/v1/trust.pem").body.decode()


def test_a_wildcard_socket_names_the_address_that_the_phone_can_reach(tmp_path):
    with Node(tmp_path / "node", listen="[::]") as node:
        phone = node.subscribed()
        assert phone.subscribe()["Contact"] == f"<sip:alerts@{node.sip}>"
        node.kill()
        node.start()
        node.publish()
        assert phone.alert().element("event") == "Tornado Warning"
