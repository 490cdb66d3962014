"""WAV and raw PCM: bytes to samples as they arrive, and samples to a file."""

import io
import re
import struct
import wave
from dataclasses import dataclass

import numpy as np

from alertd.eas.modem import Floats
from alertd.errors import InputError

_RATES = range(6_000, 384_001)
_MAX_CHANNELS = 8
_MAX_FORMAT_CHUNK = 1024
_SNIFF = 12  # bytes

_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8), _A_LAW: (1,), _MU_LAW: (1,)}
_CODECS = {0x02: "ADPCM", 0x11: "IMA ADPCM", 0x31: "GSM", 0x50: "MP2", 0x55: "MP3", 0xFF: "AAC"}

_OTHER_FORMATS = {
    rb"ID3[\x02-\x04]": "MP3",
    rb"OggS": "Ogg",
    rb"fLaC": "FLAC",
    rb"FORM....AIF": "AIFF",
    rb"....ftyp": "MP4 (M4A)",
    rb"\x1a\x45\xdf\xa3": "WebM or Matroska",
    rb"\x30\x26\xb2\x75": "WMA",
    rb"\.snd": "Sun AU",
    rb"caff": "CAF",
    rb"riff\x2e\x91": "Wave64",
    rb"#!AMR": "AMR",
    rb"#EXTM3U|\[playlist\]": "a playlist",
    rb"(?i)\s*<(!doctype|html|\?xml)": "HTML or XML",
}
# Raw samples can begin like these, so they are looked for only when no rate is given.
_BARE_FRAMES = {rb"\xff[\xf0\xf1\xf8\xf9]": "AAC", rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]": "MP3"}


@dataclass(frozen=True, slots=True)
class Format:
    rate: int
    channels: int = 1
    coding: int = _PCM
    width: int = 2  # bytes in a sample
    order: str = "<"

    def __post_init__(self) -> None:
        if self.coding not in _WIDTHS:
            name = _CODECS.get(self.coding, f"format {self.coding:#06x}")
            raise InputError(f"the WAV file holds {name} audio: convert it to PCM", "audio")
        if self.rate not in _RATES:
            raise InputError(f"the sample rate must be 6000 to 384000 Hz, not {self.rate}", "rate")
        if not 1 <= self.channels <= _MAX_CHANNELS:
            raise InputError(f"audio must have 1 to {_MAX_CHANNELS} channels, not {self.channels}", "audio")
        if self.width not in _WIDTHS[self.coding]:
            raise InputError(f"WAV samples of {8 * self.width} bits cannot be read", "audio")


class Reader:
    """Reads WAV or, if `rate` is given and there is no WAV header, signed 16-bit little-endian mono.

    The stated length of the samples is ignored: pipes and interrupted recorders state it wrongly,
    and a tag after the samples is only a moment of noise.
    """

    def __init__(self, rate: int | None = None) -> None:
        self._raw = None if rate is None else Format(rate)
        self._buffer = b""
        self._order = ""  # set once the RIFF header is read
        self._skip = 0
        self._declared: Format | None = None
        self.format: Format | None = None  # set once the samples begin

    def feed(self, data: bytes) -> Floats:
        """The whole frames so far, a column for each channel, with full scale at 1."""
        self._buffer += data
        if self.format is None and not self._order and len(self._buffer) >= _SNIFF:
            self._identify()
        while self.format is None and self._order and self._next_chunk():
            pass
        if self.format is None:
            return np.empty((0, 1))
        whole = len(self._buffer) - len(self._buffer) % (self.format.width * self.format.channels)
        return _samples(self._take(whole), self.format).reshape(-1, self.format.channels)

    def finish(self) -> None:
        """Raises InputError if the input ended before its samples began."""
        if self.format is not None:
            return
        if self._order:
            raise InputError("the WAV file ends before its audio begins", "audio")
        raise InputError("the audio is too short to read" if self._buffer else "the audio is empty", "audio")

    def _take(self, count: int) -> bytes:
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def _identify(self) -> None:
        if self._buffer[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and self._buffer[8:12] == b"WAVE":
            self._order = ">" if self._take(_SNIFF).startswith(b"RIFX") else "<"
            return
        for magic, name in (_OTHER_FORMATS if self._raw else _OTHER_FORMATS | _BARE_FRAMES).items():
            if re.match(magic, self._buffer[:_SNIFF], re.DOTALL):
                raise InputError(f"this is {name}, and only WAV and raw PCM audio can be read", "audio")
        if self._raw is None:
            raise InputError("this is not a WAV file; if it is raw PCM, give its sample rate", "rate")
        self.format = self._raw

    def _next_chunk(self) -> bool:
        self._skip -= len(self._take(self._skip))
        if len(self._buffer) < 8:
            return False
        name, size = struct.unpack_from(self._order + "4sI", self._buffer)
        if name == b"data":
            if self._declared is None:
                raise InputError("the WAV file has no format chunk before its audio", "audio")
            self.format = self._declared
            self._take(8)
            return True
        if name == b"fmt ":
            if not 16 <= size <= _MAX_FORMAT_CHUNK:
                raise InputError("the WAV file's format chunk is damaged", "audio")
            if len(self._buffer) < 8 + size:
                return False
            self._declared = _format(self._buffer[8 : 8 + size], self._order)
        self._skip = 8 + size + size % 2
        return True


def write(samples: Floats, rate: int) -> bytes:
    """A 16-bit mono WAV file."""
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate, len(samples), "NONE", ""))
        sound.writeframes((np.clip(samples, -1, 1) * 32767).round().astype(np.int16).tobytes())
    return file.getvalue()


def _format(chunk: bytes, order: str) -> Format:
    coding, channels, rate, _, frame, depth = struct.unpack_from(order + "HHIIHH", chunk)
    if coding == _EXTENSIBLE and len(chunk) >= 26:
        [coding] = struct.unpack_from(order + "H", chunk, 24)
    width = max((depth + 7) // 8, frame // max(channels, 1))
    return Format(rate, channels, coding, width, order)


def _samples(data: bytes, form: Format) -> Floats:
    if form.coding == _FLOAT:
        floats = np.frombuffer(data, f"{form.order}f{form.width}")
        # Some programs write floats on the scale of integers, so the limit is generous.
        return np.asarray(np.clip(np.where(np.isfinite(floats), floats, 0), -(2.0**31), 2.0**31), float)
    if form.width in (2, 4):
        return np.asarray(np.frombuffer(data, f"{form.order}i{form.width}") / 2.0 ** (8 * form.width - 1))
    octets = np.frombuffer(data, np.uint8).astype(np.int32)
    if form.width == 3:
        low, middle, high = octets.reshape(-1, 3).T[:: 1 if form.order == "<" else -1]
        return np.asarray((high << 24 | middle << 16 | low << 8) / 2.0**31)
    if form.coding == _PCM:
        return (octets - 128) / 128.0
    # ITU-T G.711: a sign, a three-bit exponent and a four-bit mantissa, with some bits inverted.
    code = octets ^ (0xFF if form.coding == _MU_LAW else 0xD5)
    exponent, mantissa = code >> 4 & 7, code & 15
    if form.coding == _MU_LAW:
        size = ((mantissa * 8 + 132) << exponent) - 132
    else:
        size = np.where(exponent, (mantissa * 8 + 132) << exponent, mantissa * 16 + 8)
    return np.asarray(np.where(code & 0x80, -size, size) / 32768.0)
