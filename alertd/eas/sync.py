"""Finds where bursts begin: the end of a preamble, then ZCZC or NNNN."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from alertd.eas.modem import END, PREAMBLE, START, Floats, bits
from alertd.eas.tones import STEPS

LEAD = PREAMBLE[:4]  # no more is asked for, because a squelch that opens late cuts the preamble
WINDOW = 2048  # steps searched at once
HOP = 1488  # how far the window moves on: the rest is the length of the slowest pattern

_BIT_LENGTHS = STEPS * np.linspace(0.94, 1.06, 13)  # clock errors to try
_SPAN = 64 * STEPS
_THRESHOLD = 0.66  # correlation; noise has a deviation of 0.13
_RIVALRY = 8 * len(PREAMBLE) * STEPS  # a preamble half matches the pattern all along its length
_LEAST_SPREAD = 0.05  # a steady tone has none


@dataclass(frozen=True, slots=True)
class Sync:
    step: int  # the middle of the first bit of LEAD
    bit_length: float  # in steps
    is_end: bool
    score: float


class SyncFinder:
    def __init__(self) -> None:
        self.best: Sync | None = None  # found, but a better one may yet follow

    def search(self, tones: Floats, first: int) -> list[Sync]:
        """Takes WINDOW steps that begin at step `first`, which must advance by HOP."""
        mark, space = tones
        lean = (mark - space) / (mark + space + 1e-12)  # the same at any level
        spread = np.sqrt(np.maximum(_ahead(lean**2) - _ahead(lean) ** 2, _LEAST_SPREAD**2))
        scores = np.fft.irfft(_patterns() * np.fft.rfft(lean))[:, :HOP] / spread
        peaks = scores.max(axis=0)
        found = []
        for at in np.flatnonzero(peaks > _THRESHOLD).tolist():
            found += self._settled(first + at)
            if self.best is None or peaks[at] > self.best.score:
                is_end, clock = divmod(int(scores[:, at].argmax()), len(_BIT_LENGTHS))
                self.best = Sync(first + at, float(_BIT_LENGTHS[clock]), bool(is_end), float(peaks[at]))
        return found + self._settled(first + HOP)

    def _settled(self, step: int) -> list[Sync]:
        if self.best is None or step - self.best.step <= _RIVALRY:
            return []
        settled, self.best = self.best, None
        return [settled]


def known_bits(word: bytes) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The places and values of the bits of LEAD and a word. A letter's eighth bit may be either."""
    values = bits(LEAD + word).astype(bool)
    places = np.arange(len(values))
    places = places[(places < 8 * len(LEAD)) | (places % 8 != 7)]
    return places, values[places]


def _ahead(values: Floats) -> Floats:
    """The mean over the length of a pattern, from each step."""
    sums = np.concatenate(([0], np.cumsum(values)))
    return np.asarray((sums[_SPAN : _SPAN + HOP] - sums[:HOP]) / _SPAN)


@cache
def _patterns() -> NDArray[np.complex128]:
    rows = []
    for word in (START, END):
        places, values = known_bits(word)
        weights = (values - values.mean()) / (values.std() * len(values))  # of mean zero, to ignore twist
        for length in _BIT_LENGTHS:
            rows.append(np.zeros(WINDOW))
            rows[-1][np.rint(places * length).astype(int)] = weights
    return np.conj(np.fft.rfft(rows))
