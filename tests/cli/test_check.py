"""`alertd check`."""

import csv
import json
import math
import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from alertd.cap.signature import sign
from alertd.cli.check import check
from alertd.errors import InputError
from tests.support.alerts import document, pair, signing_key
from tests.support.outside import corpus

pytestmark = pytest.mark.filterwarnings("ignore::cryptography.utils.CryptographyDeprecationWarning")

app = typer.Typer()
app.command()(check)


def run(*arguments, data=None):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], input=data)


def report(*arguments, data=None):
    result = run("--json", *arguments, data=data)
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout)


def refusal(result):
    assert isinstance(result.exception, InputError)
    return str(result.exception)


def expected_of(file):
    with file.with_name("EXPECTED.tsv").open(encoding="utf-8") as table:
        rows = csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE)
        return next(row for row in rows if row["file"] == file.name)


def empty(name, warnings):
    pattern = rf"<{name}> at line \d+: (?:is empty|has no value) and is ignored(?: \((\d+) times\))?"
    return sum(int(found[1] or 1) for line in warnings if (found := re.fullmatch(pattern, line)))


@pytest.mark.parametrize("file", corpus("cap/*.xml"))
def test_a_real_alert_has_the_expected_values(file):
    found, expected = report(file), expected_of(file)
    for name in ("version", "identifier", "sender", "msgType", "status"):
        assert found[name] == expected[name]
    assert len(found["info"]) == int(expected["info"])
    for name in ("polygon", "circle", "geocode"):
        kept = sum(len(area[name]) for info in found["info"] for area in info["area"])
        assert kept + empty(name, found["warnings"]) == int(expected[f"{name}s"])
    assert found["signed"] == (expected["signed"] == "yes")
    if expected["xsd_valid"] == "no":
        assert found["warnings"]
    if expected["xmlsec1_verify"] == "pass":
        assert found["signature"]["detail"].startswith("correctly signed")
        assert found["signature"]["weak"] == ("sha1" in expected["signatures"])
        assert any("weak" in line for line in found["warnings"]) == found["signature"]["weak"]


@pytest.mark.parametrize("file", corpus("cap/tsunami-chain-01-signed.xml"))
def test_an_old_algorithm_puts_nothing_on_standard_error(file):
    script = "import typer, alertd.cli.check as cli; typer.run(cli.check)"
    result = subprocess.run([sys.executable, "-c", script, file], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_file_is_described_and_the_data_folder_left_alone(tmp_path):
    (tmp_path / "alert.xml").write_bytes(document("<circle>40,-74 0</circle>", expires=None))
    result = run(tmp_path / "alert.xml", "--data", tmp_path / "data")
    assert result.stdout.splitlines() == [
        "message    CAP 1.2 Alert, Actual, Public",
        "identifier storm-1",
        "sender     eoc@example.org",
        "sent       2030-05-24T08:00:00-04:00",
        "info       Tornado Warning (en-US): Extreme, Immediate, Observed; 1 circle",
        "signature  the alert carries no signature",
        "warning    <circle> at line 18: the radius is zero; read as a point",
    ]
    assert not (tmp_path / "data").exists()


def test_reasons_to_reach_nobody_are_notices_not_faults():
    old = "2003-01-01T00:00:00-00:00"
    found = report("-", data=document("", status="Draft", sent=old, expires=old))
    assert found["warnings"] == []
    assert [notice.split(":")[0] for notice in found["notices"]] == ["<status>", "<expires>", "<info> 1"]


def test_a_fault_that_only_the_schema_minds_is_a_warning():
    [warning] = report("-", data=document(status="Actual "))["warnings"]
    assert warning.startswith("<status> at line 5: breaks the CAP 1.2 schema")


def test_an_altered_alert_passes_with_a_warning():
    found = report("-", data=sign(document(), signing_key()).replace(b"Tornado", b"Typhoon"))
    assert found["warnings"] == ["<Signature>: the alert has changed since it was signed"]


def test_a_refusal_names_the_file_and_the_cause(tmp_path):
    file = tmp_path / "alert.xml"
    assert refusal(run(file)) == f"{file}: No such file or directory"
    assert refusal(run(tmp_path)) == f"{tmp_path}: Is a directory"
    file.write_bytes(document(sent="noon"))
    assert refusal(run(file, "--json")).startswith(f"{file}: <sent> at line 4: 'noon' is not a time")
    file.write_bytes(document(instruction="a" * 6_000_000))
    assert "larger than the limit" in refusal(run(file))


def test_five_megabytes_of_polygon_are_carried():
    turns = [2 * math.pi * step / 240_000 for step in (*range(240_000), 0)]
    ring = " ".join(f"{40 + math.sin(turn):.6f},{-80 + math.cos(turn):.6f}" for turn in turns)
    found = report("-", data=document(f"<polygon>{ring}</polygon>"))
    assert len(ring) > 5_000_000
    assert found["info"][0]["area"][0]["polygon"][0].count(" ") == 240_000


IPAWS = {
    "header": "<code>IPAWSv1.0</code>",
    "info": pair("eventCode", "SAME", "TOR") + pair("parameter", "EAS-ORG", "CIV"),
    "places": pair("geocode", "SAME", "036061"),
}
CAP_CP = {
    "header": "<code>profile:CAP-CP:0.4</code>",
    "info": pair("eventCode", "profile:CAP-CP:Event:0.4", "tornado"),
    "places": pair("geocode", "profile:CAP-CP:Location:0.3", "3506"),
}
MEETING = {"ipaws": IPAWS, "cap-cp": CAP_CP}


@pytest.mark.parametrize("profile", MEETING)
def test_an_alert_meets_its_profile(profile):
    data = document(**MEETING[profile])
    assert report("-", "--profile", profile.upper(), data=data)["profile"]["faults"] == []
    assert "the profile is met" in run("-", "--profile", profile, data=data).stdout


@pytest.mark.parametrize(
    ("profile", "change", "fault"),
    [
        ("ipaws", {"header": ""}, "<code> must include IPAWSv1.0"),
        ("ipaws", {"expires": None}, "needs <expires>"),
        ("ipaws", {"msgType": "Update"}, "<references> is required"),
        ("ipaws", {"info": IPAWS["info"] + pair("eventCode", "SAME", "SVR")}, "exactly one SAME"),
        ("ipaws", {"info": pair("eventCode", "SAME", "TOR")}, "needs the <parameter> EAS-ORG"),
        ("ipaws", {"info": IPAWS["info"] + pair("parameter", "CMAMtext", "a" * 91)}, "at most 90"),
        ("ipaws", {"places": pair("geocode", "SAME", "36061")}, "six digits"),
        ("cap-cp", {"header": ""}, "<code> must include profile:CAP-CP:"),
        ("cap-cp", {"info": ""}, "needs an <eventCode>"),
        ("cap-cp", {"info": CAP_CP["info"] + CAP_CP["info"].replace("tornado", "hail")}, "the same event"),
        ("cap-cp", {"places": "<circle>45,-75 1</circle>"}, "needs a <geocode>"),
    ],
)
def test_a_broken_rule_fails_the_profile(profile, change, fault):
    result = run("-", "--json", "--profile", profile, data=document(**MEETING[profile] | change))
    [found] = json.loads(result.stdout)["profile"]["faults"]
    assert fault in found
    assert fault in refusal(result)


@pytest.mark.parametrize("file", corpus("cap/ipaws-*.xml"))
def test_real_ipaws_alerts_meet_their_profile(file):
    assert report(file, "--profile", "ipaws")["profile"]["faults"] == []


@pytest.mark.parametrize("file", corpus("cap/ca-*-signed.xml"))
def test_real_canadian_alerts_meet_their_profile(file):
    assert report(file, "--profile", "cap-cp")["profile"]["faults"] == []


def test_an_unknown_profile_is_named():
    assert "use ipaws or cap-cp" in refusal(run("-", "--profile", "mars", data=document()))
