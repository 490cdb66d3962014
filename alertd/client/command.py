"""Runs the user's command once for each alert, in order, so that a Cancel never overtakes its Alert."""

import asyncio
import json
import logging
import os
import signal
import sys
from contextlib import suppress

from alertd.client.received import ReceivedAlert

_SECRETS = ("ALERTD_PASSWORD",)

log = logging.getLogger(__name__)


async def run_command(command: str, alert: ReceivedAlert, *, as_json: bool, within: float) -> None:
    """The shell sees only `command`. What the issuer wrote goes to standard input and nowhere else."""
    document = None if as_json else alert.document
    environment = {name: value for name, value in os.environ.items() if name not in _SECRETS} | {
        "ALERTD_VERIFIED": "1" if alert.verified else "0",
        "ALERTD_STATUS": alert.status,
        "ALERTD_MSGTYPE": alert.msg_type,
        "ALERTD_INPUT": "xml" if document else "json",
    }
    try:
        process = await asyncio.create_subprocess_shell(
            command,
            stdin=asyncio.subprocess.PIPE,
            stdout=sys.__stderr__ if as_json else None,  # standard output stays one object a line
            env=environment,
            process_group=0,  # so that its children end with it
        )
    except OSError as error:
        log.error("the command could not be started for alert %s: %s", alert.id, error.strerror)
        return
    try:
        async with asyncio.timeout(within):
            await process.communicate(document or json.dumps(alert.to_json()).encode() + b"\n")
        if process.returncode:
            log.warning("the command failed for alert %s, with status %d", alert.id, process.returncode)
    except TimeoutError:
        log.warning("the command for alert %s was stopped after %g s", alert.id, within)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
