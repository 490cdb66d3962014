"""SAME headers in rising noise: our decoder against multimon-ng, on the same samples."""

import re
import shutil
import subprocess

import numpy as np

from alertd.eas.decoder import decode

RATE = 22_050  # the one that multimon-ng takes
_BAUD, _TONES = 520.83, (1562.5, 2083.3)


def burst(text, rate=RATE, clock=1.0):
    """Made apart from alertd's encoder, so that the two cannot share a mistake."""
    bits = np.array([byte >> place & 1 for byte in b"\xab" * 16 + text.encode() for place in range(8)])
    at = (np.arange(int(len(bits) * rate / _BAUD / clock)) * _BAUD * clock / rate).astype(int)
    return np.sin(2 * np.pi * np.cumsum(np.take(_TONES, bits[at])) * clock / rate)


def transmission(texts, rate=RATE, clock=1.0):
    """A burst for each text, and silence for each None."""
    pause = np.zeros(rate)
    bursts = [burst(text or "x" * 42, rate, clock) * bool(text) for text in texts]
    return np.concatenate([pause, *(part for each in bursts for part in (each, pause))])


def noisy(samples, decibels, chance):
    """16-bit samples. The ratio is of a burst's power to that of white noise over the whole band."""
    mixed = samples + chance.normal(0, 0.5**0.5 / 10 ** (decibels / 20), len(samples))
    return (mixed / np.abs(mixed).max() * 30_000).astype("<i2").tobytes()


def any_header(chance):
    places = "-".join(f"{code:06}" for code in chance.integers(0, 10**6, chance.integers(1, 7)))
    event, day = chance.choice(["TOR", "SVR", "FFW"]), chance.integers(1, 366)
    return f"ZCZC-WXR-{event}-{places}+0030-{day:03}1200-KABC/NWS-"


def by_multimon(data, program="multimon-ng"):
    done = subprocess.run([program, "-q", "-a", "EAS", "-t", "raw", "-"], input=data, capture_output=True)
    return set(re.findall(r"ZCZC.*", done.stdout.decode(errors="replace")))


def sweep(levels=(3, 0, -1.5, -3, -4.5, -6), trials=100):
    """A header is false if it is whole and is not the one that was sent."""
    chance, results = np.random.default_rng(1), {}
    for level in levels:
        counts = results[f"{level} dB"] = {"sent": trials}
        for _ in range(trials):
            sent = any_header(chance)
            data = noisy(transmission([sent] * 3), level, chance)
            ours = decode(data, RATE)
            heard = {
                "alertd": {str(each.header) for each in ours},
                "alertd with two exact bursts": {str(each.header) for each in ours if each.matches >= 2},
            }
            if shutil.which("multimon-ng"):
                heard["multimon-ng"] = {text for text in by_multimon(data) if re.search(r"\+.{21}-$", text)}
            for name, texts in heard.items():
                counts[name] = counts.get(name, 0) + (sent in texts)
                counts[f"{name} false"] = counts.get(f"{name} false", 0) + len(texts - {sent})
    return results
