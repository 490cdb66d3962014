import csv
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alertd.eas import wav
from alertd.eas.decoder import Decoder, decode
from alertd.errors import InputError
from bench.same import RATE, noisy, sweep, transmission
from tests.support.outside import corpus, program

HEADER = "ZCZC-WXR-TOR-036061-036047+0030-3551200-KOKX/NWS-"
LONGEST = "ZCZC-CIV-XYZ-" + "-".join(f"036{2 * n + 1:03}" for n in range(31)) + "+0600-3662359-WABC    -"


def recording(texts=(HEADER,) * 3, rate=RATE, clock=1.0):
    return wav.write(0.5 * transmission(texts, rate, clock), rate)


def heard(data, rate=None):
    return [(str(each.header), each.matches) for each in decode(data, rate)]


def sox(data, *form, kind="wav"):
    command = [program("sox"), "-R", "-t", kind, "-", "-t", "wav", *form]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


@pytest.mark.parametrize("file", [*corpus("same/*.bin"), *corpus("same/*.wav"), *corpus("same/*.ogg")])
def test_real_recordings(file):
    with file.with_name("EXPECTED.tsv").open() as table:
        expected = {row["file"]: row["expected_header"] for row in csv.DictReader(table, delimiter="\t")}
    data = sox(file.read_bytes(), "-", kind="ogg") if file.suffix == ".ogg" else file.read_bytes()
    [(text, matches)] = heard(data, RATE if file.suffix == ".bin" else None)
    assert (text, matches >= 2) == (expected[file.name], True)


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 44_100, 48_000, 96_000])
def test_any_usual_rate(rate):
    assert heard(recording(rate=rate)) == [(HEADER, 3)]


@pytest.mark.parametrize(
    "form",
    [
        "-b 8 -", "-b 24 -", "-b 32 -", "-e float -", "-e mu-law -", "-e a-law -", "-B -",
        "- remix 1 1", "- remix 0 1", "- remix 1 1i", "- vol 0.01 dcshift 0.3",
    ],
)  # fmt: skip
def test_any_usual_sample_format(form):
    assert heard(sox(recording(), *form.split())) == [(HEADER, 3)]


@pytest.mark.parametrize("clock", [0.96, 0.99, 1.0, 1.02, 1.04])
def test_31_locations_with_a_clock_error(clock):
    assert heard(recording([LONGEST] * 3, clock=clock)) == [(LONGEST, 3)]


@pytest.mark.parametrize("lost", range(3))
def test_a_missing_burst(lost):
    assert heard(recording([None if n == lost else HEADER for n in range(3)])) == [(HEADER, 2)]


def test_three_damaged_bursts_are_mended_and_not_called_valid():
    damaged = [HEADER.replace(*change) for change in (("TOR", "TOA"), ("061", "063"), ("0030", "0130"))]
    assert heard(recording(damaged)) == [(HEADER, 0)]


def test_two_bursts_that_disagree_give_nothing():
    assert heard(recording([HEADER, HEADER.replace("061", "063")])) == []


def test_one_message_after_another():
    assert heard(recording([*[HEADER] * 3, *["NNNN"] * 3, *[LONGEST] * 3])) == [(HEADER, 3), (LONGEST, 3)]


@settings(max_examples=10)
@given(st.lists(st.integers(1, 20_000), min_size=1, max_size=30))
def test_how_a_stream_is_cut_changes_nothing(sizes):
    data, decoder, found = recording(rate=8000), Decoder(), []
    for size in (*sizes, len(data)):
        found += decoder.feed(data[:size])
        data = data[size:]
    assert [str(each.header) for each in found + decoder.finish()] == [HEADER]


def test_noise_alone_gives_nothing():
    assert heard(noisy(np.zeros(60 * RATE), 0, np.random.default_rng(1)), RATE) == []


def test_in_noise_it_hears_at_least_what_multimon_does_and_nothing_false():
    program("multimon-ng")
    results = sweep(levels=(9, 0, -3, -4.5), trials=6)
    assert results["9 dB"]["multimon-ng"] > 0
    for counts in results.values():
        assert counts["alertd with two exact bursts"] >= counts["multimon-ng"]
        assert counts["alertd false"] == 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"OggS" + bytes(40), "this is Ogg"),
        (b"<!DOCTYPE html><p>502", "HTML"),
        (bytes(4000), "give its sample rate"),
        (recording()[:30], "ends before its audio"),
    ],
    ids=range(5),
)
def test_what_is_not_audio_is_named(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data)
