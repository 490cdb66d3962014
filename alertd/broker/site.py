"""What the broker needs to know about the node it runs in."""

import time
from dataclasses import dataclass

from alertd.config import Config
from alertd.geo.atlas import Atlas
from alertd.store.alerts import Record
from alertd.store.connection import Store
from alertd.store.folder import DataFolder
from alertd.store.keyring import Keyring


@dataclass
class Site:
    name: str  # among the nodes of one store
    config: Config
    store: Store
    folder: DataFolder
    keyring: Keyring
    url: str  # of HTTP, as subscribers reach it
    hosts: frozenset[str]  # the names that a SIP address of ours may have
    atlas: Atlas
    in_touch: bool = False  # with the store
    lease_ends: float = 0.0  # by the monotonic clock

    @property
    def store_up(self) -> bool:
        return self.in_touch and time.monotonic() < self.lease_ends

    def link(self, record: Record) -> str:
        return f"{self.url}/v1/{'alerts' if record.scope == 'Public' else 'restricted'}/{record.id}.xml"
