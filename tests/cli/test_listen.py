import asyncio
import json
import shlex
import signal
import subprocess
from contextlib import contextmanager

import pytest

from alertd.cap.keys import certificate_pem
from alertd.client import forms
from alertd.client.command import run_command
from tests.client.stage import PATIENCE, Notifier, new_county, signed, warning
from tests.support.alerts import signing_key
from tests.support.node import ALERTD, PASSWORD, Node


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("listen") / "node") as running:
        running.account("ana")
        running.env["ALERTD_PASSWORD"] = PASSWORD
        yield running


def arguments(node, wanted, *options):
    return ["listen", f"sip:alerts@{node.sip};{wanted}", "--user", "ana", *map(str, options)]


@contextmanager
def listening(node, wanted, *options):
    command = [ALERTD, *arguments(node, wanted, *options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=node.env, **pipes) as process:
        try:
            assert "subscribed" in process.stderr.readline()
            yield process
        finally:
            process.kill()


def test_it_shows_an_alert_with_the_data_folders_keys(node):
    county = new_county()
    node.publish(area=county, status="Exercise", instruction="[red]Go down.[/red]\u009b2J")
    shown = node.run(*arguments(node, f"area={county};status=Exercise", "--count", 1)).stdout
    assert shown.startswith("=== EXERCISE - NOT A REAL ALERT ===\n")
    assert "  [red]Go down.[/red]2J\n" in shown
    assert "\nVerified: " in shown


def test_json_lines_come_at_once_and_a_signal_unsubscribes(node, tmp_path):
    county, trust = new_county(), tmp_path / "trust.json"
    trust.write_bytes(node.get("/v1/trust").body)
    with listening(node, f"area={county};transport=udp", "--json", "--cert", trust) as process:
        published = node.publish(area=county, identifier="line-1")
        line = json.loads(process.stdout.readline())
        process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=PATIENCE) == ("", "")
    assert (line["id"], line["identifier"], line["verified"]) == (published, "line-1", True)
    assert process.returncode == 0
    assert node.post("/v1/alerts/preview", {"event": "TOR", "area": county}).json["matched"] == 0


def test_a_slow_command_delays_neither_answers_nor_output(node, tmp_path):
    county, gate, log = new_county(), tmp_path / "gate", tmp_path / "log"
    command = (
        f"cd {shlex.quote(str(tmp_path))}; until [ -e gate ]; do sleep 0.05; done; cat >>log; echo noise"
    )
    with listening(node, f"area={county}", "--json", "--count", 2, "--exec", command) as process:
        try:
            published = [node.publish(area=county, headline="$(touch owned)'; touch owned") for _ in range(2)]
            assert [json.loads(process.stdout.readline())["id"] for _ in published] == published
            node.deliveries(published[1], delivered=1)
        finally:
            gate.touch()
        assert process.communicate(timeout=PATIENCE) == ("", "noise\nnoise\n")
    assert [json.loads(line)["id"] for line in log.read_text().splitlines()] == published
    assert not (tmp_path / "owned").exists()


def test_without_keys_it_starts_only_if_told_not_to_verify(node, tmp_path):
    county = new_county()
    node.publish(area=county)
    usual = arguments(node, f"area={county}", "--count", 1, "--data", tmp_path / "empty")
    refused = node.run(*usual, check=False)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "--cert" in refused.stderr
    assert not (tmp_path / "empty").exists()
    assert node.run(*usual, "--no-verify").stdout.startswith("=== UNVERIFIED | ALERT ===")


@pytest.mark.parametrize(
    ("wanted", "options", "cause"),
    [
        ("area=036061", ["--password", "wrong"], "wrong password"),
        ("area=036999", [], "036999"),
        ("area=036061", ["--accept", "text", "--exec", "true"], "not signed"),
    ],
)
def test_a_failure_is_one_line(node, wanted, options, cause):
    done = node.run(*arguments(node, wanted, *options), check=False)
    [line] = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in line


async def test_a_forgery_reaches_neither_the_output_nor_the_command(tmp_path):
    pin, log, real = tmp_path / "pin.pem", tmp_path / "log", signed(warning(headline="Real"))
    pin.write_text(certificate_pem(signing_key("node").certificate))
    async with Notifier() as notifier:
        options = ["--user", "ana", "--cert", pin, "--count", "1", "--exec", f"cat >>{shlex.quote(str(log))}"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = await asyncio.create_subprocess_exec(ALERTD, "listen", notifier.uri, *options, **pipes)
        try:
            process.stdin.write(b"a password from a pipe\n")
            await notifier.subscribe()
            await notifier.notify(signed(warning(headline="Forged"), "stranger"))
            await asyncio.wait_for(process.stderr.readuntil(b"REJECTED"), PATIENCE)
            await notifier.notify(real)
            shown, _ = await asyncio.wait_for(process.communicate(), PATIENCE)
        finally:
            if process.returncode is None:
                process.kill()
    assert (b"Real" in shown, b"Forged" in shown, log.read_bytes()) == (True, False, real)


async def test_a_command_is_told_what_it_has_and_not_the_password(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALERTD_PASSWORD", "secret")
    alert = forms.from_document(signed(warning(status="Test")), None, None, ())
    command = "echo $ALERTD_VERIFIED $ALERTD_STATUS $ALERTD_MSGTYPE $ALERTD_INPUT $ALERTD_PASSWORD >out"
    await run_command(command, alert, as_json=False, within=PATIENCE)
    assert (tmp_path / "out").read_text() == "0 Test Alert xml\n"


async def test_a_command_that_hangs_is_stopped(caplog):
    alert = forms.from_text(b"Run", None)
    await asyncio.wait_for(run_command("sleep 100", alert, as_json=False, within=0.05), PATIENCE)
    assert "was stopped" in caplog.text
