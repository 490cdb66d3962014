"""The three things that are timed: alertd, Kamailio's presence server, and a bare loop of system calls."""

import contextlib
import multiprocessing
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

from alertd.sip.udp import BATCH, open_datagrams
from bench.crowd import PASSWORD
from tests.support.node import Node, free_port

KAMAILIO = shutil.which("kamailio", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
_TABLES = Path("/usr/share/kamailio/db_sqlite")
GROUP = 250  # watchers of one resource: Kamailio slows as a resource gains more


@contextlib.contextmanager
def alertd(accounts, settings=""):
    with tempfile.TemporaryDirectory() as folder, Node(Path(folder, "node"), settings) as node:
        for start in range(0, accounts, 200_000):
            node.accounts([f"u{number}" for number in range(start, min(start + 200_000, accounts))])
        assert node.token
        yield node


def memory(node):
    """Resident bytes of the node and its store."""
    pids = ",".join(map(str, [node.process.pid, *node.children()]))
    return 1024 * sum(map(int, subprocess.check_output(["ps", "-o", "rss=", "-p", pids]).split()))


def has_kamailio():
    return bool(KAMAILIO) and (_TABLES / "presence-create.sql").exists()


class Kamailio:
    """Everything in memory, with one password for all and no signature."""

    def __enter__(self):
        self._folder, self.port, self._etags = tempfile.TemporaryDirectory(), free_port(), {}
        database = Path(self._folder.name, "presence.db")
        with contextlib.closing(sqlite3.connect(database)) as connection:
            for name in ("standard-create.sql", "presence-create.sql"):
                connection.executescript((_TABLES / name).read_text())
        settings = ["-f", Path(__file__).with_name("presence.cfg"), "-l", f"udp:127.0.0.1:{self.port}"]
        settings += ["-A", f'DATABASE="sqlite:///{database}"', "-A", f'PASSWORD="{PASSWORD}"']
        settings += ["-m", "4096", "-M", "256", "-x", "tlsf", "-X", "tlsf", "-Y", self._folder.name]
        self._process = subprocess.Popen(
            [KAMAILIO, "-DD", "-E", *settings], stdout=subprocess.DEVNULL, start_new_session=True
        )
        return self

    def __exit__(self, *failure):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._folder.cleanup()

    def publish(self, mark, count, size):
        body = f"Messages-Waiting: yes\r\n\r\nSubject: ~{mark}~".ljust(size - 520, ".") + "\r\n"
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.connect(("127.0.0.1", self.port))
            sock.settimeout(60)
            groups = range(-(-count // GROUP))
            for step in range(len(groups) + 4):  # four are under way at a time
                if step - 4 in groups:
                    reply = sock.recv(4096).decode()
                    self._etags[int(re.search(r"<sip:group(\d+)", reply)[1])] = re.search(
                        r"ETag: (\S+)", reply
                    )[1]
                if step in groups:
                    sock.send(self._publication(step, f"{mark}-{step}", sock.getsockname()[1], body))

    def _publication(self, group, call, port, body):
        resource = f"sip:group{group}@127.0.0.1"
        lines = [
            f"PUBLISH {resource} SIP/2.0",
            f"Via: SIP/2.0/UDP 127.0.0.1:{port};branch=z9hG4bK{call}",
            *(f"{name}: <{resource}>{tag}" for name, tag in (("From", ";tag=1"), ("To", ""))),
            f"Call-ID: {call}",
            "CSeq: 1 PUBLISH",
            "Event: message-summary",
            *([f"SIP-If-Match: {self._etags[group]}"] if group in self._etags else []),
            "Content-Type: application/simple-message-summary",
            f"Content-Length: {len(body)}",
        ]
        return "\r\n".join([*lines, "", body]).encode()


class Bare:
    """A process that sends ready-made datagrams and discards the answers: no state, parsing or repeats."""

    def __enter__(self):
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        self._orders, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(target=self._serve, args=[theirs])
        self._process.start()
        return self

    def __exit__(self, *failure):
        self._process.kill()
        self._process.join()
        self._socket.close()

    def prepare(self, mark, count, size, ports):
        self._orders.send((mark, count, size, ports))
        self._orders.recv()

    def publish(self):
        self._orders.send(None)

    def _serve(self, orders):
        link = open_datagrams(self._socket)
        while True:
            mark, count, size, ports = orders.recv()
            rest = f"@127.0.0.1 SIP/2.0\r\nVia: {'.' * 300}\r\nContent-Length: 0\r\n\r\n~{mark}~".ljust(
                size - 17
            )
            datagrams = [b"NOTIFY sip:u%d%b" % (phone, rest.encode()) for phone in range(count)]
            peers = [link.peer("127.0.0.1", port) for port in ports] * (count // len(ports) + 1)
            orders.send(None)
            orders.recv()
            for start in range(0, count, BATCH):
                batch = datagrams[start : start + BATCH]
                link.send(batch, peers[start : start + len(batch)])
                link.receive()
            time.sleep(0.2)
            while link.receive():
                pass
