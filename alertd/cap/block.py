"""Reads the values of one tidied block, tying each warning and refusal to its element."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from alertd.cap.model import Pair
from alertd.cap.notes import Notes, refusal
from alertd.cap.values import Warn, clean, shown
from alertd.cap.xml import Element, text_of

T = TypeVar("T")
Parser = Callable[[str, Warn], T]


class Block:
    def __init__(self, element: Element, notes: Notes) -> None:
        self.element = element
        self._notes = notes
        self._children: dict[str, list[Element]] = {}
        for child in element.iterchildren("*"):
            self._children.setdefault(child.tag, []).append(child)

    def all(self, name: str) -> list[Element]:
        return self._children.get(name, [])

    def blocks(self, name: str) -> Iterator["Block"]:
        return (Block(child, self._notes) for child in self.all(name))

    def warn(self, message: str, about: Element | str | None = None) -> None:
        """Warn about a child, given itself or by name, or else about the block."""
        if isinstance(about, str):
            about = next(iter(self.all(about)), None)
        self._notes.add(self.element if about is None else about, message)

    def parse(self, child: Element, parser: Parser[T]) -> T:
        try:
            return parser(clean(text_of(child)), partial(self._notes.add, child))
        except ValueError as error:
            raise refusal(child, str(error)) from None

    def text(self, name: str) -> str | None:
        """The value of an element that may appear once. Empty is the same as absent."""
        children = self.all(name)
        if not children:
            return None
        value = clean(text_of(children[0]))
        for repeat in children[1:]:
            # Readers differ on whether the first or the last counts, so neither does.
            if clean(text_of(repeat)) != value:
                raise refusal(repeat, "appears twice with different values")
            self.warn("appears twice", repeat)
        return value or None

    def joined(self, name: str) -> str | None:
        """Prose or a list that may appear once. Where it is repeated, every part is kept."""
        for repeat in self.all(name)[1:]:
            self.warn("appears more than once; the parts are joined", repeat)
        return "\n".join(dict.fromkeys(self.texts(name))) or None

    def texts(self, name: str) -> tuple[str, ...]:
        return tuple(filter(None, (clean(text_of(child)) for child in self.all(name))))

    def optional(self, name: str, parser: Parser[T]) -> T | None:
        return self.parse(self.all(name)[0], parser) if self.text(name) else None

    def required(self, name: str, parser: Parser[T]) -> T:
        if not self.all(name):
            raise refusal(self.element, f"has no <{name}>", name)
        if not self.text(name):
            raise refusal(self.all(name)[0], "is empty")
        return self.parse(self.all(name)[0], parser)

    def expected(self, name: str, default: str, parser: Parser[str] | None = None) -> str:
        """A value that CAP requires, but that the alert can be carried without."""
        if value := self.optional(name, parser) if parser else self.text(name):
            return value
        return self.missing(name, default)

    def missing(self, name: str, default: str) -> str:
        outcome = f"; read as {default}" if default else ""
        self.warn(f"is empty{outcome}" if self.all(name) else f"has no <{name}>{outcome}", name)
        return default

    def dispensable(self, name: str, parser: Parser[T]) -> T | None:
        """A value that changes neither the audience nor the timing, so a bad one is only dropped."""
        text = next(iter(self.texts(name)), None)
        for repeat in self.all(name)[1:]:
            self.warn("appears more than once; the first is read", repeat)
        try:
            return parser(text, partial(self.warn, about=name)) if text else None
        except ValueError as error:
            self.warn(f"{error}; ignored", name)
            return None

    def pairs(self, version: str) -> list[Pair]:
        """This block as names and values: one pair, unless the issuer packed in several."""
        names, values = ([clean(text_of(each)) for each in self.all(tag)] for tag in ("valueName", "value"))
        if not names and not values:
            text = clean(text_of(self.element))
            name, equals, value = text.partition("=")  # CAP 1.0 writes name=value
            if version != "1.0" or not equals:
                self.warn(f"has no <valueName> and <value>, only {shown(text)}")
            return [(name.strip(), value.strip()) if equals else ("", text)]
        if len(names) != 1 or len(values) != 1:
            self.warn("should hold one <valueName> and one <value>")
        if len(names) <= 1:
            return [(names[0] if names else "", value) for value in values or [""]]
        if len(names) != len(values):
            raise refusal(self.element, "its names and values do not pair up")
        return list(zip(names, values, strict=True))
