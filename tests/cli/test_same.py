import json
import subprocess
import wave

from alertd.eas.decoder import decode
from bench.same import by_multimon
from tests.support.alerts import document, pair
from tests.support.node import ALERTD
from tests.support.outside import program

HEADER = "ZCZC-CIV-TOR-036061+0100-1441200-ALERTD  -"


def same(*arguments, **options):
    return subprocess.run([ALERTD, "same", *map(str, arguments)], capture_output=True, **options)


def samples(path):
    with wave.open(str(path)) as sound:
        return sound.readframes(sound.getnframes())


def test_an_alert_becomes_audio_that_multimon_and_we_decode(tmp_path):
    program("espeak-ng")
    alert, aired, bare, spoken = (tmp_path / name for name in ("alert.xml", "a.wav", "b.wav", "c.wav"))
    alert.write_bytes(document(pair("geocode", "SAME", "036061")))
    assert same("encode", alert, aired).stdout.decode() == HEADER + "\n"
    assert by_multimon(samples(aired), program("multimon-ng")) == {HEADER}
    assert same("decode", aired).stdout.decode() == HEADER + "\n"

    same("encode", HEADER, bare)
    same("encode", alert, spoken, "--speech-only")
    assert len(samples(aired)) > len(samples(bare)) + len(samples(spoken)) > len(samples(bare)) + 100_000
    assert decode(spoken.read_bytes()) == []


def test_without_espeak_the_tones_are_still_written(tmp_path):
    done = same("encode", HEADER, "-", "--text", "Take cover.", env={"PATH": str(tmp_path)})
    assert b"espeak-ng is not installed" in done.stderr
    twice = done.stdout[44:] * 2
    [line] = same("decode", "-", "--rate", 22_050, "--json", input=twice).stdout.splitlines()
    assert (json.loads(line)["header"], json.loads(line)["matches"]) == (HEADER, 3)


def test_a_failure_is_one_line():
    done = same("decode", "-", input=bytes(100))
    assert (done.returncode, done.stderr.count(b"\n"), b"--rate" in done.stderr) == (1, 1, True)
