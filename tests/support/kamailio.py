"""Kamailio on loopback, with the configuration that deploy/ ships."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

from tests.support.node import PASSWORD, free_port, until
from tests.support.outside import program
from tests.support.phone import Phone

CONFIG = Path(__file__).resolve().parents[2] / "deploy" / "kamailio.cfg"


class Proxy:
    def __init__(self, folder, nodes):
        self.folder, self.port, self._phones = Path(folder), free_port(), []
        self.folder.mkdir()
        self._log, listed = self.folder / "kamailio.log", self.folder / "nodes.list"
        listed.write_text("".join(f"1 sip:{each.sip}\n2 sip:{each.sip};transport=tcp\n" for each in nodes))
        self._command = [
            *(program("kamailio"), "-DD", "-E", "-f", CONFIG, "-Y", self.folder, "-w", self.folder),
            *("-A", f"LISTEN=127.0.0.1:{self.port}", "-A", f'NODES="{listed}"'),
        ]

    def __enter__(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, start_new_session=True)
        try:
            until(self._answers, "Kamailio to answer")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *failure):
        for phone in self._phones:
            phone.close()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def phone(self, user="alice", **options):
        self._phones.append(Phone(("127.0.0.1", self.port), user, PASSWORD, **options))
        return self._phones[-1]

    def _answers(self):
        assert self.process.poll() is None, self._log.read_text()
        with contextlib.suppress(OSError):
            phone = self.phone(tcp=True)
            return phone.exchange(phone.build(phone.uri(), "OPTIONS")).status == 200
