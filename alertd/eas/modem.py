"""The signal of 47 CFR 11.31(a) and (c), as the encoder and the decoder share it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

BAUD = 3125 / 6  # 520.83 bits a second
MARK = 4 * BAUD  # Hz, a one
SPACE = 3 * BAUD  # Hz, a zero
PREAMBLE = b"\xab" * 16
START = b"ZCZC"
END = b"NNNN"


def bits(data: bytes) -> NDArray[np.uint8]:
    """In the order sent: low bit first."""
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def modulate(data: bytes, rate: float) -> Floats:
    """One burst at full scale. Each bit is whole cycles of its tone, so the phase never jumps."""
    sent = bits(PREAMBLE + data)
    seconds = np.arange(int(len(sent) * rate / BAUD)) / rate
    tones = np.where(sent[(seconds * BAUD).astype(int)], MARK, SPACE)
    return np.asarray(np.sin(2 * np.pi * tones * seconds))
