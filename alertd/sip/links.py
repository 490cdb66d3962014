"""Which dialogs ride on which connection, and which wait for one."""

from collections import deque
from collections.abc import Iterable

from alertd.sip.dialog import Dialog
from alertd.sip.flow import Peer, Stream


class Links:
    def __init__(self) -> None:
        self.dials: deque[Peer] = deque()
        self._riders: dict[Stream, set[Dialog]] = {}
        self._held: dict[Stream, list[Dialog]] = {}
        self._dialling: dict[Peer, dict[Dialog, None]] = {}

    def is_used(self, stream: Stream) -> bool:
        return stream in self._riders

    def attach(self, dialog: Dialog, stream: Stream | None) -> None:
        if dialog.stream and (riders := self._riders.get(dialog.stream)):
            riders.discard(dialog)
            if not riders:
                del self._riders[dialog.stream]
        dialog.stream = stream if stream and not stream.closed else None
        if dialog.stream:
            self._riders.setdefault(dialog.stream, set()).add(dialog)

    def detach_all(self, stream: Stream) -> set[Dialog]:
        self._held.pop(stream, None)
        riders = self._riders.pop(stream, set())
        for dialog in riders:
            dialog.stream = None
        return riders

    def hold(self, dialog: Dialog, stream: Stream) -> None:
        """Until `release`, when its congested stream has room again."""
        self._held.setdefault(stream, []).append(dialog)

    def release(self, stream: Stream) -> Iterable[Dialog]:
        return self._held.pop(stream, ())

    def dial(self, dialog: Dialog) -> None:
        if peer := dialog.redial:
            if peer not in self._dialling:
                self.dials.append(peer)
            self._dialling.setdefault(peer, {})[dialog] = None

    def callers(self, peer: Peer) -> Iterable[Dialog]:
        """Those that waited for this dial, which is over."""
        return self._dialling.pop(peer, ())
