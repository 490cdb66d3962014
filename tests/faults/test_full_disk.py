"""The embedded store on a disk that fills up, and then has room again."""

import errno
import resource
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.faults.steps import heard, owed, publish, wait_unready
from tests.support.node import ALERTD, Node, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's namespaces and prlimit")
_LARGE = "Take cover. " * 3000  # more than is left in the file's last page


@contextmanager
def small_disk(path):
    """A tmpfs that only a namespace of our own sees. Yields the command that enters it, and a way in."""
    script = 'mount -t tmpfs -o size=4m alertd-test "$0" && echo mounted && read _'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script, path], text=True, **pipes) as holder:
        if (said := holder.stdout.readline().strip()) != "mounted":
            pytest.skip(f"mounting a tmpfs is not permitted here: {said}")
        yield ["nsenter", f"--target={holder.pid}", "--mount"], Path(f"/proc/{holder.pid}/root{path}")


def ride_out(node, full):
    phone = node.subscribed()
    first, second = publish(node, "first"), publish(node, "second")
    unanswered = phone.notify(None)
    form = {"event": "TOR", "area": "036061", "identifier": "large", "description": _LARGE}

    with full:
        assert node.post("/v1/alerts", form).status == 503
        wait_unready(node)
        phone.reply(unanswered)
        assert heard(phone) == "second"
        assert owed(phone) == []
        until(lambda: node.metric("alertd_store_restarts_total") >= 2, "the node to keep trying")
        assert node.post("/v1/alerts", form).status == 503

    until(lambda: node.post("/v1/alerts", form).status in (200, 201), "the retry to be accepted")
    assert owed(phone) == ["large"]
    for alert in (first, second):
        node.deliveries(alert, delivered=1)
    node.kill()
    node.start()
    assert node.get(f"/v1/alerts/{first}").status == 200
    publish(node, "last")
    assert "last" in owed(phone)


def test_a_full_disk(tmp_path):
    @contextmanager
    def filled(ballast):
        with pytest.raises(OSError, match=rf"Errno {errno.ENOSPC}\b"):
            ballast.write_bytes(bytes(5 << 20))
        yield
        ballast.unlink()

    (data := tmp_path / "node").mkdir()
    with small_disk(data) as (enter, inside), Node(data, command=[*enter, ALERTD]) as node:
        ride_out(node, filled(inside / "ballast"))
        assert "the disk is full" in node.log.read_text()


def test_a_limit_on_the_size_of_files(node):
    def limit(size):
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (size, hard))  # each new store inherits it
        for store in node.children():
            with suppress(ProcessLookupError):
                resource.prlimit(store, resource.RLIMIT_FSIZE, (size, hard))

    @contextmanager
    def limited():
        limit(max(file.stat().st_size for file in node.data.rglob("*.aof")))
        yield
        limit(resource.getrlimit(resource.RLIMIT_FSIZE)[0])

    ride_out(node, limited())
