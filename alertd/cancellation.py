"""Asyncio can lose a cancellation, and a task that loops would then never stop."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_cancellation() -> Iterator[None]:
    """On Python 3.11, `wait_for` drops one that meets a result, and TaskGroup one that meets a failure."""
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError
