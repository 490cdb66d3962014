"""An emergency alert broker. The names listed here are its whole Python API: see docs/client.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from alertd._version import __version__
from alertd.errors import AlertdError, InputError

if TYPE_CHECKING:
    from alertd.client.errors import (
        Conflict,
        FetchError,
        InvalidAlert,
        NodeUnavailable,
        NotAuthorised,
        PublishError,
        SubscriptionRefused,
        UnknownAlert,
    )
    from alertd.client.publisher import Published, Publisher
    from alertd.client.received import ReceivedAlert
    from alertd.client.subscriber import Subscriber

__all__ = [
    "AlertdError",
    "Conflict",
    "FetchError",
    "InputError",
    "InvalidAlert",
    "NodeUnavailable",
    "NotAuthorised",
    "PublishError",
    "Published",
    "Publisher",
    "ReceivedAlert",
    "Subscriber",
    "SubscriptionRefused",
    "UnknownAlert",
    "__version__",
]

_MODULES = {
    "Published": "publisher",
    "Publisher": "publisher",
    "ReceivedAlert": "received",
    "Subscriber": "subscriber",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that `alertd --help` does not wait for aiohttp and cryptography."""
    if name not in __all__:
        raise AttributeError(f"module 'alertd' has no attribute {name!r}")
    return getattr(import_module(f"alertd.client.{_MODULES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
