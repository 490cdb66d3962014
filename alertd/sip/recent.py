"""A table that forgets, with no timer for each entry."""

from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Recent(Generic[K, V]):
    """Keeps an entry for between one and two `lifetime`s after it was last set."""

    def __init__(self, lifetime: float) -> None:
        self._lifetime = lifetime
        self._young: dict[K, V] = {}
        self._old: dict[K, V] = {}
        self._turn_at = float("-inf")

    def advance(self, now: float) -> None:
        if now >= self._turn_at:
            self._old = self._young if now < self._turn_at + self._lifetime else {}
            self._young = {}
            self._turn_at = now + self._lifetime

    def get(self, key: K, default: V) -> V:
        return self._young[key] if key in self._young else self._old.get(key, default)

    def __contains__(self, key: K) -> bool:
        return key in self._young or key in self._old

    def __setitem__(self, key: K, value: V) -> None:
        self._young[key] = value

    def __len__(self) -> int:
        return len(self._young) + len(self._old)
