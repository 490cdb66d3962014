"""Listens to one channel of audio: finds bursts, and gathers those of one transmission."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from alertd.eas.modem import BAUD, PREAMBLE, Floats
from alertd.eas.reception import Reception
from alertd.eas.slicer import read_bits
from alertd.eas.sync import HOP, LEAD, WINDOW, Sync, SyncFinder
from alertd.eas.tones import STEP_RATE, ToneMeter
from alertd.eas.vote import LONGEST, likely_length, vote

_READS = (64, 128, LONGEST)  # characters: a short header need not wait for the length of a long one
_PAUSE = 2 * STEP_RATE  # 11.31(c) says one second between bursts; real encoders vary
_UNSEEN_PREAMBLE = 8 * (len(PREAMBLE) - len(LEAD)) / BAUD


@dataclass(frozen=True, slots=True)
class _Burst:
    start: int
    end: float
    odds: Floats


class Channel:
    def __init__(self, rate: int) -> None:
        self._meter = ToneMeter(rate)
        self._finder = SyncFinder()
        self._tones: Floats = np.empty((2, 0))
        self._first = 0  # the step at which _tones begins
        self._searched = 0
        self._waiting: deque[Sync] = deque()
        self._tried = 0  # characters of the first waiting burst that proved too few
        self._group: list[_Burst] = []
        self._heard: list[Reception] = []

    def feed(self, samples: Floats) -> list[Reception]:
        return self._advance(self._meter.feed(samples))

    def finish(self) -> list[Reception]:
        """Silence follows, for as long as anything waits for it."""
        heard = self._advance(np.zeros((2, 2 * WINDOW)))
        while self._waiting or self._group:
            heard += self._advance(np.zeros((2, HOP)))
        return heard

    def _advance(self, tones: Floats) -> list[Reception]:
        self._tones = np.concatenate((self._tones, tones), axis=1)
        while (window := self._from(self._searched, WINDOW)) is not None:
            self._waiting += self._finder.search(window, self._searched)
            self._searched += HOP
            while self._waiting and self._read(self._waiting[0]):
                self._waiting.popleft()
                self._tried = 0
            self._close_if_over(self._unread())
        self._tones = self._tones[:, self._unread() - self._first :]
        self._first = self._unread()
        heard, self._heard = self._heard, []
        return heard

    def _unread(self) -> int:
        """No burst that is yet to be read begins before this step."""
        sync = self._waiting[0] if self._waiting else self._finder.best
        return sync.step if sync else self._searched

    def _from(self, step: int, count: int) -> Floats | None:
        tones = self._tones[:, step - self._first : step - self._first + count]
        return tones if tones.shape[1] == count else None

    def _read(self, sync: Sync) -> bool:
        """False if it needs more audio."""
        if sync.is_end:
            if self._group and sync.step > self._group[-1].end:
                self._close()
            return True
        for characters in _READS:
            if characters <= self._tried:
                continue
            tones = self._from(sync.step, int(1.02 * _steps(sync, characters)))
            if tones is None:
                return False
            odds = read_bits(tones, sync.bit_length, characters)
            length = likely_length(odds)
            if length is not None and length <= characters:
                self._add(_Burst(sync.step, sync.step + _steps(sync, length), odds))
                return True
            self._tried = characters
        return True

    def _add(self, burst: _Burst) -> None:
        self._close_if_over(burst.start)
        if self._group:
            # A burst that broke off ends where the next begins, or the next would vote twice.
            last = self._group[-1]
            last.odds[int((burst.start - last.start) * BAUD / STEP_RATE / 8) :] = 0
        self._group.append(burst)
        if len(self._group) == 3:
            self._close()

    def _close_if_over(self, step: int) -> None:
        """Leaves time for a lost burst between two others."""
        if self._group:
            longest = max(burst.end - burst.start for burst in self._group)
            if step > self._group[-1].start + 2 * (longest + _PAUSE):
                self._close()

    def _close(self) -> None:
        group, self._group = self._group, []
        if result := vote([burst.odds for burst in group]):
            offset = max(group[0].start / STEP_RATE - _UNSEEN_PREAMBLE, 0)
            self._heard.append(Reception(*result, bursts=len(group), offset=round(offset, 2)))


def _steps(sync: Sync, characters: int) -> float:
    return 8 * (len(LEAD) + characters) * sync.bit_length
