"""From samples at any rate to the strength of the mark and space tones, eight times a bit."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from alertd.eas.modem import BAUD, MARK, SPACE, Floats

STEPS = 8  # in a bit
STEP_RATE = STEPS * BAUD

_CENTRE = (MARK + SPACE) / 2
_HALF_BAND = 750  # Hz: keeps out hum, the attention tone and most of the power of speech
_BAND_SECONDS = 0.005


class ToneMeter:
    """A band filter, then a filter matched to one bit of each tone."""

    def __init__(self, rate: int) -> None:
        self._stride = rate / STEP_RATE
        band_time = _centred(round(_BAND_SECONDS * rate)) / rate
        band = np.sinc(2 * _HALF_BAND * band_time) * np.hanning(len(band_time))
        band = band / band.sum() * np.exp(2j * np.pi * _CENTRE * band_time)
        bit_time = _centred(round(rate / BAUD)) / rate
        filters = [np.convolve(band, np.exp(2j * np.pi * tone * bit_time)) for tone in (MARK, SPACE)]
        filters = [(taps - taps.mean()) / len(bit_time) for taps in filters]  # no trace of a DC offset
        self._taps = np.array([part for taps in filters for part in (taps.real, taps.imag)], np.float32)
        self._samples = np.zeros(self._taps.shape[1] // 2, np.float32)  # centres step 0 on sample 0
        self._dropped = 0
        self._steps = 0

    def feed(self, samples: Floats) -> Floats:
        """Two rows, mark and space, for the steps that these samples complete."""
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        length = self._taps.shape[1]
        steps = int((self._dropped + len(self._samples) - length) / self._stride)
        if steps <= self._steps:
            return np.empty((2, 0))
        starts = np.rint(np.arange(self._steps, steps) * self._stride).astype(int) - self._dropped
        # einsum stays on this thread, where a matrix product would wake a thread on every core.
        parts = np.einsum("st,ft->fs", sliding_window_view(self._samples, length)[starts], self._taps)
        self._samples = self._samples[starts[-1] :]
        self._dropped += int(starts[-1])
        self._steps = steps
        return np.asarray(np.hypot(parts[0::2], parts[1::2]), float)


def _centred(count: int) -> Floats:
    return np.arange(count, dtype=float) - (count - 1) / 2
