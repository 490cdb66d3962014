"""SAME headers from a stream of audio bytes."""

from collections import deque
from collections.abc import Iterable

from alertd.eas.channel import Channel
from alertd.eas.reception import Reception
from alertd.eas.wav import Reader

_PIECE = 32_768  # bytes worked on at once, which bounds memory
_SAME_TRANSMISSION = 3.0  # seconds between two channels' hearing of it


class Decoder:
    """Takes WAV or, if `rate` is given and there is no WAV header, signed 16-bit little-endian mono.

    Call `feed` with chunks of any size, then `finish`; use a new Decoder for each stream. Both raise
    InputError for what is not such audio. A header sent again is reported again: compare `Header.key`.
    """

    def __init__(self, rate: int | None = None) -> None:
        self._reader = Reader(rate)
        self._channels: list[Channel] = []
        self._recent: deque[tuple[Channel, Reception]] = deque(maxlen=32)

    def feed(self, data: bytes) -> list[Reception]:
        """The transmissions that have ended. One that lacks a burst is held for some seconds of audio."""
        heard = []
        for at in range(0, len(data), _PIECE):
            frames = self._reader.feed(data[at : at + _PIECE])
            if not len(frames) or self._reader.format is None:
                continue
            # Channels are never mixed: they may be in antiphase, or carry different stations.
            self._channels = self._channels or [Channel(self._reader.format.rate) for _ in frames.T]
            for channel, samples in zip(self._channels, frames.T, strict=True):
                heard += self._news(channel, channel.feed(samples))
        return heard

    def finish(self) -> list[Reception]:
        """What was still held when the audio ended."""
        self._reader.finish()
        return [heard for channel in self._channels for heard in self._news(channel, channel.finish())]

    def _news(self, channel: Channel, heard: Iterable[Reception]) -> list[Reception]:
        """Without what another channel has already given, unless only this one makes it valid."""
        news = []
        for new in heard:
            if not any(
                other is not channel
                and old.header == new.header
                and abs(old.offset - new.offset) < _SAME_TRANSMISSION
                and old.matches >= min(new.matches, 2)
                for other, old in self._recent
            ):
                news.append(new)
                self._recent.append((channel, new))
        return news


def decode(data: bytes, rate: int | None = None) -> list[Reception]:
    """Every transmission in a whole recording."""
    decoder = Decoder(rate)
    return decoder.feed(data) + decoder.finish()
