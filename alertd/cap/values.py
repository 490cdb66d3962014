"""CAP's simple values, shared by the XML reader and the JSON form.

A parser here returns a value that can be written as valid CAP 1.2, tells `warn` of any repair,
and raises ValueError for what it cannot understand. The caller adds where the text came from.
"""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from urllib.parse import quote

Warn = Callable[[str], None]

_NOT_XML = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML 1.0 section 2.2
_LINE_BREAK = re.compile("\r\n?|[\x0b\x0c]")
_LANGUAGE = re.compile(r"[A-Za-z]{1,8}(-[A-Za-z0-9]{1,8})*")
_WORD = re.compile(r'"([^"]*)"|([^\s"]+)')

# RFC 3986 section 3, as far as the path: the part that escaping cannot mend.
_URI_START = re.compile(
    r"""(?: [A-Za-z][A-Za-z0-9+.-]*: | (?![^/?\#]*:) )
        (?: // (?:[^/?\#@\[\]]*@)? (?:\[[0-9A-Fa-f:.]+\] | [^/?\#@:\[\]]*) (?::[0-9]{1,5})? (?=[/?\#]|$)
          | (?!//) )""",
    re.VERBOSE,
)


def ignore(_warning: str) -> None:
    """A `Warn` for callers with nobody to tell."""


def shown(text: str) -> str:
    """Somebody else's text, made short and safe for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def clean(text: str) -> str:
    """Text that XML can hold, with plain line ends and no padding."""
    return _NOT_XML.sub("", _LINE_BREAK.sub("\n", text)).strip()


def one_line(text: str) -> str:
    return " ".join(text.split())


def decimal(number: float) -> str:
    """The shortest digits that read back the same, with no exponent (xs:decimal has none)."""
    digits = repr(number + 0.0)
    return (format(Decimal(digits), "f") if "e" in digits else digits).removesuffix(".0")


def parse_choice(text: str, choices: Sequence[str], warn: Warn) -> str:
    if text in choices:
        return text
    squeezed = re.sub(r"[\s_-]", "", text).lower()
    for choice in choices:
        if choice.lower() == squeezed:
            warn(f"{shown(text)} is read as {choice}")
            return choice
    raise ValueError(f"{shown(text)} is not one of {', '.join(choices)}")


def parse_language(text: str, warn: Warn) -> str:
    tag = text.replace("_", "-")
    if not _LANGUAGE.fullmatch(tag):
        raise ValueError(f"{shown(text)} is not a language tag such as en-US")
    if tag != text:
        warn(f"{shown(text)} is read as {tag}")
    return tag


def parse_uri(text: str, warn: Warn) -> str:
    uri = re.sub(r"%(?![0-9A-Fa-f]{2})|[\s\x7f]", lambda found: quote(found[0]), one_line(text))
    start = _URI_START.match(uri)
    if not start:
        raise ValueError(f"{shown(text)} is not a URI")
    rest, mark, fragment = uri[start.end() :].replace("[", "%5B").replace("]", "%5D").partition("#")
    uri = start[0] + rest + mark + fragment.replace("#", "%23")
    if uri != text:
        warn("characters that a URI may not hold are escaped")
    return uri


def split_words(text: str) -> tuple[str, ...]:
    """A list as <addresses> and <incidents> hold it: spaces between, quotes around (section 3.2.1)."""
    words = (one_line(quoted or bare) for quoted, bare in _WORD.findall(text))
    return tuple(word for word in words if word)


def join_words(words: Sequence[str]) -> str:
    bare = (one_line(word.replace('"', "")) for word in words)
    return " ".join(f'"{word}"' if " " in word else word for word in bare)
