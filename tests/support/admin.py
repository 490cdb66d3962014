"""The administration commands run in the test's own process, and a Redis of the test's own."""

import contextlib
import io
import json
import os
import socket
import subprocess
import sys
from typing import NamedTuple
from unittest import mock

from alertd.cli.common import with_store
from alertd.cli.main import main
from alertd.sip.digest import make_secret
from alertd.store.accounts import get_accounts
from tests.support.node import free_port, until
from tests.support.outside import program


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


class Admin:
    def __init__(self, data):
        self.data = data

    def attempt(self, *arguments, stdin=b""):
        out, err = io.StringIO(), io.StringIO()
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("ALERTD_")}
        with (
            mock.patch.dict(os.environ, inherited, clear=True),
            mock.patch.multiple(
                sys,
                argv=["alertd", "--data", str(self.data), *map(str, arguments)],
                stdin=io.TextIOWrapper(io.BytesIO(stdin)),
                stdout=out,
                stderr=err,
            ),
        ):
            try:
                main()
            except SystemExit as stop:
                return Outcome(stop.code, out.getvalue(), err.getvalue())

    def run(self, *arguments, **options):
        outcome = self.attempt(*arguments, **options)
        assert outcome.code == 0, outcome.err
        return outcome

    def refusal(self, *arguments, **options):
        """The one line with which the command fails."""
        code, out, err = self.attempt(*arguments, **options)
        assert code != 0
        assert (out, err.count("\n")) == ("", 1), err
        assert "internal error" not in err
        return err

    def listed(self, noun, *options):
        return json.loads(self.run(noun, "list", "--json", *options).out)

    def ask(self, work, redis=None):
        return with_store(self.data, redis, work)

    def has_password(self, name, password):
        async def work(store):
            [account] = await get_accounts(store, [name])
            return account.secret == make_secret(name, store.realm, password)

        return self.ask(work)


@contextlib.contextmanager
def redis_server(folder, *options):
    """Yields the URL of a Redis with its default settings, which keep nothing on disk."""
    folder.mkdir()
    port = free_port()
    place = ["--bind", "127.0.0.1", "--port", str(port), "--dir", str(folder), "--save", ""]
    process = subprocess.Popen([program("redis-server"), *place, *options], stdout=subprocess.DEVNULL)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        until(listening, "redis-server")
        yield f"redis://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
