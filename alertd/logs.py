"""One line an event on standard error: JSON, or plain text on a terminal."""

import json
import logging
import os
import queue
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime

from alertd.config import Log

_BACKLOG = 10_000
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "taskName"}


class LogWriter(logging.Handler):
    """Writes from a thread, so that a stalled pipe or a full disk never holds up an alert."""

    def __init__(self, settings: Log) -> None:
        super().__init__()
        self._as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()
        logging.getLogger().addHandler(self)
        logging.getLogger("alertd").setLevel(settings.level.upper())
        logging.captureWarnings(True)

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        facts = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            facts["traceback"] = logging.Formatter().formatException(record.exc_info)
        if self._as_json:
            line = json.dumps({"time": time, "level": level, "message": message} | facts, default=str)
        else:  # JSON's escapes keep a user's text on its line
            details = (f"{name}={json.dumps(value, default=str)}" for name, value in facts.items())
            line = " ".join((time[11:19], level, json.dumps(message)[1:-1], *details))
        with suppress(queue.Full):
            self._lines.put_nowait(line + "\n")

    def close(self) -> None:
        logging.getLogger().removeHandler(self)
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(1)
        super().close()

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                os.write(2, line.encode())
