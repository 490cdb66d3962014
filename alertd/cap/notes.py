"""Warnings and refusals that name an element and its line."""

from collections import Counter

from alertd.cap.xml import Element, local_name
from alertd.errors import InputError

MAX_WARNINGS = 100


def refusal(element: Element, message: str, field: str | None = None) -> InputError:
    return InputError(f"{_where(element)}: {message}", field or local_name(element))


class Notes:
    """Collects warnings. A fault that a generator repeats in every polygon is told once."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], str] = {}
        self._count: Counter[tuple[str, str]] = Counter()
        self._untold = 0

    def add(self, element: Element, message: str) -> None:
        kind = local_name(element), message
        if kind not in self._first:
            if len(self._first) == MAX_WARNINGS:
                self._untold += 1
                return
            self._first[kind] = f"{_where(element)}: {message}"
        self._count[kind] += 1

    def lines(self) -> list[str]:
        lines = [
            text if self._count[kind] == 1 else f"{text} ({self._count[kind]} times)"
            for kind, text in self._first.items()
        ]
        return [*lines, f"and {self._untold} more warnings"] if self._untold else lines


def _where(element: Element) -> str:
    return f"<{local_name(element)[:60]}> at line {element.sourceline}"
