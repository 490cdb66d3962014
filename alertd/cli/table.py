"""A table with a header, read as spreadsheets save it."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice

from alertd.errors import InputError

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.I)
_FORMULA = re.compile(r'="(.*)"', re.S)
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|[\s\u200b\ufeff]+$")

Note = Callable[[str], None]


class Table:
    """`columns` maps each accepted heading to its column. `note` hears of all that is passed over."""

    def __init__(self, text: str, columns: Mapping[str, str], required: Collection[str], note: Note) -> None:
        self._lines = io.StringIO(text, newline="").readlines()
        self._note = note
        self._start, self._delimiter, self._headings = self._find_header(columns, required)
        self._at: dict[str, int] = {}
        for index, heading in enumerate(self._headings):
            if (column := columns.get(_plain(heading))) and self._at.setdefault(column, index) != index:
                raise InputError(f"line {self._start}: there are two {column} columns", column)
        self.columns = frozenset(self._at)
        if unknown := [tidy(each) for each in self._headings if tidy(each) and _plain(each) not in columns]:
            note(f"ignored the column{'s' * (len(unknown) > 1)} {', '.join(unknown)}")

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's first line, and its cells exactly as written."""
        reader = csv.reader(self._lines[self._start :], delimiter=self._delimiter, strict=True)
        width = len(self._headings)
        unnamed = {index for index, heading in enumerate(self._headings) if not tidy(heading)}
        line = self._start + 1
        try:
            for cells in reader:
                if any(map(str.strip, cells[width:])):
                    raise InputError(
                        f"line {line}: has {len(cells)} cells and the header has {width}: "
                        f"put quotes around a cell that holds {self._delimiter!r}"
                    )
                if cells == self._headings:
                    self._note(f"ignored line {line}, which repeats the header")
                elif any(map(str.strip, cells)):
                    cells += [""] * (width - len(cells))
                    for index in [index for index in unnamed if cells[index].strip()]:
                        unnamed.remove(index)
                        self._note(f"ignored column {index + 1}, which has no heading (see line {line})")
                    yield line, {column: cells[index] for column, index in self._at.items()}
                line = self._start + reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {line}: a quoted cell is not closed, or has text after its end") from None

    def _find_header(
        self, columns: Mapping[str, str], required: Collection[str]
    ) -> tuple[int, str, list[str]]:
        declared = _SEP_LINE.fullmatch(self._lines[0]) if self._lines else None
        best: set[str] = set()
        for number, line in enumerate(islice(self._lines, _MOST_TITLE_LINES + 1), start=1):
            for delimiter in declared[1] if declared else _DELIMITERS:
                try:
                    headings = next(csv.reader([line], delimiter=delimiter), [])
                except (csv.Error, ValueError):
                    continue
                found = {columns[word] for word in map(_plain, headings) if word in columns}
                if found.issuperset(required):
                    above = self._lines[bool(declared) : number - 1]
                    if titles := sum(bool(each.strip(_DELIMITERS + ' "\r\n')) for each in above):
                        self._note(f"ignored {titles} line{'s' * (titles > 1)} above the header")
                    return number, delimiter, headings
                best = max(best, found, key=len)
        if best:
            missing = next(column for column in required if column not in best)
            raise InputError(f"the header has no {missing} column", missing)
        raise InputError(f"no header found: the first line should be {','.join(required)}")


def tidy(cell: str) -> str:
    """Without padding, or the ="..." that keeps a spreadsheet from dropping zeros."""
    cell = cell.strip() if cell.isascii() else _PADDING.sub("", cell)
    return found[1].strip() if cell[:1] == "=" and (found := _FORMULA.fullmatch(cell)) else cell


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).casefold()


def decode(data: bytes, encoding: str | None, note: Note) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive: save the sheet as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data[:200])
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"encoding: {encoding} is not a known encoding", "encoding") from None
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(chosen or "utf-8", "replace") + ".").splitlines())
        if chosen:
            raise InputError(f"line {line}: is not valid {chosen}", "encoding") from None
        text = _western(data, line, note)
    return text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ended a file with Ctrl-Z


def _unmarked_utf16(start: bytes) -> str | None:
    if start.count(0) * 4 <= len(start):
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def _western(data: bytes, line: int, note: Note) -> str:
    """Excel's plain CSV in western locales. Other code pages rarely read as words in it."""
    text = data.decode("cp1252", "replace")
    mixed = re.search("[^\0-\x7f\ufffd]", data.decode("utf-8", "replace"))
    if mixed or re.search("\ufffd|[^\0-\x7f]{4}|[A-Za-z][\u0178\u017d\u2020\u2021\u201a\u02c6\xa4]", text):
        raise InputError(
            f"line {line}: is neither UTF-8 nor Windows-1252: save it as CSV UTF-8, or give --encoding",
            "encoding",
        )
    note(f"line {line} is not UTF-8, so the file was read as Windows-1252 (--encoding names another)")
    return text
