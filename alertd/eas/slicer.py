"""Reads the bits of one burst, each with how sure it is."""

import numpy as np

from alertd.eas.modem import START, Floats
from alertd.eas.sync import LEAD, known_bits
from alertd.eas.tones import STEPS

_SURE = 16.0  # the limit on a bit's log odds, so that one burst cannot outvote two
_CLOCK_BITS = 368  # every header lasts this long
_CLOCK_ERRORS = np.linspace(-0.012, 0.012, 121)  # what the sync pattern leaves open
_SHIFTS = np.arange(-10 * STEPS, 10 * STEPS + 1)  # in steps: how far the clock may wander in a burst
_SHIFT_COST = 0.6  # in bits' worth of signal
_NEARBY = 25  # bits over which signal and noise are measured


def read_bits(tones: Floats, bit_length: float, characters: int) -> Floats:
    """Log odds of a one: a row for each character from ZCZC on, a column for each of its seven bits.

    `tones` begins at the burst's sync. What lies beyond its end reads as unknown.
    """
    mark, space = _levelled(tones, bit_length)
    clarity = np.minimum(np.abs(mark - space), 1.5)  # limited, so that a crash of static does not steer
    times = _bit_times(clarity, _refined(clarity, bit_length), len(LEAD) + characters)
    odds = _odds(_at(mark, times), _at(space, times))
    return odds.reshape(-1, 8)[len(LEAD) :, :7]


def _at(values: Floats, times: Floats) -> Floats:
    return np.asarray(np.interp(times, np.arange(len(values)), values, right=0))


def _levelled(tones: Floats, bit_length: float) -> tuple[Floats, Floats]:
    """Each tone scaled by its strength in the known bits, which undoes both level and twist."""
    places, ones = known_bits(START)
    (mark, space), times = tones, np.asarray(places * bit_length, float)
    mark_level = np.median(_at(mark, times[ones]))
    space_level = np.median(_at(space, times[~ones]))
    return mark / (mark_level + 1e-12), space / (space_level + 1e-12)


def _refined(clarity: Floats, bit_length: float) -> float:
    """The bit length that puts the most bits where one tone stands clear of the other."""
    lengths = bit_length * (1 + _CLOCK_ERRORS)
    times = np.outer(lengths, np.arange(_CLOCK_BITS))
    totals = [_at(clarity, times + shift).sum(axis=1) for shift in (-2, -1, 0, 1, 2)]
    return float(lengths[np.max(totals, axis=0).argmax()])


def _bit_times(clarity: Floats, bit_length: float, characters: int) -> Floats:
    """Follows a wandering clock by the Viterbi algorithm. A shift has a cost, so a fade causes none."""
    steady = np.arange(8 * characters) * bit_length
    gains = _at(clarity, steady[:, None] + _SHIFTS).reshape(characters, 8, -1).sum(axis=1)
    totals = np.where(np.abs(_SHIFTS) <= 2, 0.0, -np.inf)
    moves = np.zeros(gains.shape, int)
    choices = np.full((3, len(_SHIFTS)), -np.inf)
    for row, gain in enumerate(gains):
        choices[0, 1:], choices[1], choices[2, :-1] = totals[:-1], totals + _SHIFT_COST, totals[1:]
        moves[row] = choices.argmax(axis=0) - 1
        totals = choices.max(axis=0) + gain
    path = [int(totals.argmax())]
    for move in moves[:0:-1]:
        path.append(path[-1] + move[path[-1]])
    return np.asarray(steady + np.repeat(_SHIFTS[path[::-1]], 8))


def _odds(mark: Floats, space: Floats) -> Floats:
    """The weaker tone of a bit measures the noise, and the stronger the signal."""
    weak, strong = np.minimum(mark, space) ** 2, np.maximum(mark, space) ** 2
    noise = _smoothed(weak)
    # In noise alone, the stronger of two tones averages three times the power of the weaker.
    signal = np.sqrt(np.maximum(_smoothed(strong) - 3 * noise, 0))
    # A click spoils one bit, and a bit much louder than the signal is not the signal.
    noise = np.maximum.reduce([noise, weak / 2, np.maximum(np.sqrt(strong) - 1.5 * signal, 0) ** 2])
    return np.asarray(np.clip(2 * signal * (mark - space) / (noise + 1e-4), -_SURE, _SURE))


def _smoothed(values: Floats) -> Floats:
    return np.convolve(values, np.full(_NEARBY, 1 / _NEARBY), "same")
