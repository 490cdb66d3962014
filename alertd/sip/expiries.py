"""When subscriptions run out, to the second, with no timer for each."""

import heapq
import math
from collections.abc import Iterator

from alertd.sip.dialog import Dialog


class Expiries:
    def __init__(self) -> None:
        self._dialogs: dict[int, list[Dialog]] = {}
        self._seconds: list[int] = []
        self._ended = 0

    @property
    def deadline(self) -> float:
        return self._seconds[0] if self._seconds else math.inf

    def set(self, dialog: Dialog, expires: float) -> None:
        """A dialog is filed once, unless its life is shortened: a refresh costs no memory."""
        if not dialog.expires or expires < dialog.expires:
            self._file(dialog, expires)
        dialog.expires = expires

    def note_ending(self, living: int) -> None:
        """Let go of ended dialogs once they outnumber the living."""
        self._ended += 1
        if self._ended > living + 1000:
            self._ended = 0
            for dialogs in self._dialogs.values():
                dialogs[:] = [dialog for dialog in dialogs if not dialog.ending]

    def due(self, now: float) -> Iterator[Dialog]:
        while self._seconds and self._seconds[0] <= now:
            for dialog in dict.fromkeys(self._dialogs.pop(heapq.heappop(self._seconds))):
                if dialog.expires <= now:
                    yield dialog
                elif not dialog.ending:
                    self._file(dialog, dialog.expires)

    def _file(self, dialog: Dialog, expires: float) -> None:
        if (second := math.ceil(expires)) not in self._dialogs:
            heapq.heappush(self._seconds, second)
        self._dialogs.setdefault(second, []).append(dialog)
