"""From the bits of up to three bursts to one header, or to none where there is doubt.

SAME has no checksum, so a wrong digit would go unseen. The bursts' log odds are added, each place is
read as the likeliest character that may stand there, and the chance of any mistake is summed.
"""

import string
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from alertd.eas.header import MAX_LOCATIONS, STATION_LENGTH, Header
from alertd.eas.modem import Floats

LONGEST = 252  # characters, with 31 locations

_RISK = 1e-4  # of a wrong character anywhere
_RISK_IF_MATCHED = 2e-2  # two bursts that agree exactly are evidence beyond what their odds say
_MISFIT = 12.0  # log odds: beyond this, what was sent is not what the grammar allows
_TAIL = STATION_LENGTH + 1

_CLASSES = {
    "a": string.ascii_uppercase,
    "e": string.ascii_uppercase + string.digits,
    "d": string.digits,
    "s": "".join(map(chr, range(32, 127))),
}
_SIGNS = (np.arange(128)[:, None] >> np.arange(7) & 1) - 0.5


def vote(bursts: Sequence[Floats]) -> tuple[Header, int] | None:
    """The header, and how many bursts carried it exactly. A burst is what `read_bits` gives."""
    texts = [_plain(burst) for burst in bursts]
    everyone = range(len(bursts))
    # Pairs come second, for when the third burst is confidently wrong.
    for voters in (everyone, *(combinations(everyone, 2) if len(bursts) > 2 else ())):
        reading = _read(_padded([bursts[voter] for voter in voters]))
        if reading is None:
            continue
        text, risk = reading
        matches = sum(heard.startswith(text) for heard in texts)
        if risk < _RISK_IF_MATCHED if matches >= 2 else risk < _RISK and voters is everyone:
            return Header.parse(text + "-"), matches
    return None


def likely_length(burst: Floats) -> int | None:
    """The characters in the header that a burst most resembles; None if it resembles none."""
    allowed, evidence = _best_form(_scores(_padded([burst])))
    return len(allowed) if evidence > 10 else None


def _padded(bursts: Sequence[Floats]) -> Floats:
    total = np.zeros((LONGEST, 7))
    for burst in bursts:
        total[: len(burst)] += burst
    return total


def _plain(burst: Floats) -> str:
    return np.packbits(burst > 0, axis=1, bitorder="little").tobytes().decode("ascii")


def _scores(odds: Floats) -> Floats:
    """The log likelihood of every character at every place, with the likeliest at zero."""
    scores = np.einsum("pb,cb->pc", odds, _SIGNS)
    return np.asarray(scores - scores.max(axis=1, keepdims=True))


@cache
def _form(locations: int) -> NDArray[np.bool_]:
    """Which characters may stand at each place."""
    form = "ZCZC-aaa-eee" + "-dddddd" * locations + "+dddd-ddddddd-ssssssss-"
    return np.array([[chr(code) in _CLASSES.get(kind, kind) for code in range(128)] for kind in form])


def _best_form(scores: Floats) -> tuple[NDArray[np.bool_], float]:
    """The likeliest number of locations, and its log odds against random bits."""
    chances = np.exp(np.maximum(scores, -_MISFIT))
    chances /= chances.mean(axis=1, keepdims=True)

    def evidence(allowed: NDArray[np.bool_]) -> float:
        return float(np.log((chances[: len(allowed)] * allowed).sum(axis=1) / allowed.sum(axis=1)).sum())

    best = max(map(_form, range(1, MAX_LOCATIONS + 1)), key=evidence)
    return best, evidence(best)


def _read(odds: Floats) -> tuple[str, float] | None:
    """The text up to the closing dash, which transmitters often clip, and the chance that it is wrong."""
    scores = _scores(odds)
    allowed, _ = _best_form(scores)
    length = len(allowed) - 1
    tail = _plain(odds[len(allowed) - _TAIL : len(allowed)])
    if "-" in tail[1:] and not tail.endswith("-"):
        # Some encoders do not pad the station id. The dash must then be sure, and followed by nothing.
        dash = len(allowed) - _TAIL + tail.index("-", 1)
        if np.abs(odds[dash]).min() > _MISFIT and np.median(np.abs(odds[dash + 1 : dash + 5])) < _MISFIT:
            length = dash
    scores = np.where(allowed[:length], scores[:length], -np.inf)
    best = scores.max(axis=1, keepdims=True)
    if best.min() < -_MISFIT:
        return None
    risk = float(np.exp(scores - best).sum()) - length
    return "".join(map(chr, scores.argmax(axis=1))), risk
