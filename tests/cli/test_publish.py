import json

import pytest
import typer
from typer.testing import CliRunner

import alertd
from alertd.cap.writer import write
from alertd.cli.publish import publish
from alertd.client import publisher
from tests.client.stage import warning
from tests.support.node import Node, free_port

TORNADO = ("--event", "TOR", "--area", "036061")


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("publish") / "node") as running:
        yield running


@pytest.fixture
def run(node):
    """The command in this process, which spares each case the start of another."""
    app = typer.Typer()
    app.command()(publish)
    usual = {"ALERTD_DATA": str(node.data), "ALERTD_TOKEN": node.token, "ALERTD_URL": None}

    def invoke(*arguments, stdin=None, **env):
        result = CliRunner().invoke(
            app, list(map(str, arguments)), stdin, usual | env, catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return invoke


def stored(node, answer):
    return node.get(f"/v1/alerts/{answer['id']}.xml", node.token).body.decode()


def test_the_installed_command_finds_the_local_node_and_fails_in_one_line(node):
    assert node.run("publish", *TORNADO, "--token", node.token).stdout.startswith("Published alert ")
    done = node.run("publish", *TORNADO, "--token", "wrong", check=False)
    [line] = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert "token" in line


def test_options_make_an_alert_that_can_be_updated_and_cancelled(node, run):
    places = ("--area", "36047", "--circle", "40.8,-73.9 5", "--polygon", "40,-74 41,-74 41,-73")
    first = run(*TORNADO, *places, "--status", "test", "--headline", "Twister", "--minutes", 5, "--json")
    for part in ("036061", "036047", "<circle>", "<polygon>", "<status>Test<", "Twister"):
        assert part in stored(node, first)
    assert "Cellar" in stored(node, run("--update", first["id"], "--instruction", "Cellar", "--json"))
    last = stored(node, run("--cancel", first["id"], "--note", "All over", "--json"))
    assert "<msgType>Cancel<" in last
    assert "All over" in last


def test_a_preview_sends_nothing(node, run):
    shown = run("--event", "SVR", "--area", "036047", "--instruction", "Stay in.", "--preview")
    assert shown.startswith("Nothing was sent. It would reach 0 subscriptions")
    assert "\n  Stay in.\n" in shown
    assert node.get("/v1/alerts?event=SVR").json["alerts"] == []


def test_xml_comes_from_a_file_or_a_pipe_and_is_sent_once(run, tmp_path):
    document = write(warning())
    (tmp_path / "alert.xml").write_bytes(document)
    assert run(tmp_path / "alert.xml").startswith("Published")
    assert run("-", stdin=document).startswith("The node already has")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_options_amend_a_json_file(node, run, tmp_path, encoding):
    (tmp_path / "alert.json").write_text(' {"event": "TOR", "area": "036061", "headline": "Cañon"}', encoding)
    document = stored(node, run(tmp_path / "alert.json", "--status", "Test", "--json"))
    assert "Cañon" in document
    assert "<status>Test<" in document


def test_the_token_may_come_on_standard_input(node, run):
    assert run(*TORNADO, stdin=node.token + "\n", ALERTD_TOKEN=None).startswith("Published")
    with pytest.raises(alertd.InputError, match="no token"):
        run(*TORNADO, ALERTD_TOKEN=None)


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        ((), None, "nothing to publish"),
        (("-", "--status", "Test"), "<alert/>", "options cannot change it"),
        (("-",), "", "empty"),
        (("-",), "TOR", "neither"),
        (("-",), '{"event": ', "not valid JSON"),
        (("-",), '{"status": "Test", "status": "Actual"}', "given twice"),
        (("/nonexistent/alert.xml",), None, "No such file"),
        (("--cancel", "a", "--preview"), None, "only one"),
        (("--cancel", "a", "--status", "Test"), None, "not status"),
        (("--cancel", "", *TORNADO), None, "a Cancel takes only"),
        (("--update", "", *TORNADO), None, "id is empty"),
        (("--event", "TOR", "--area", "036999"), None, "036999"),
    ],
)
def test_a_mistake_is_named(run, arguments, stdin, cause):
    with pytest.raises(alertd.AlertdError, match=cause):
        run(*arguments, stdin=stdin)


def test_an_absent_node_is_named(run, monkeypatch):
    monkeypatch.setattr(publisher, "LONGEST_WAIT", 0)
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(alertd.NodeUnavailable, match=f"{url}: connection refused$"):
        run(*TORNADO, ALERTD_URL=url)
