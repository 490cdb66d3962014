"""Accounts from what an operator gives: one command line, or the rows of a table."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

from alertd.broker.conditions import choose
from alertd.cli.common import checked_name, counted
from alertd.cli.places import read_codes, read_point, read_zips
from alertd.cli.table import Note, Table, tidy
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Place
from alertd.sip.digest import make_secret
from alertd.store.accounts import ROLES, Account

REQUIRED = ("name", "password")
_HEADINGS = {
    "name": ("username",),
    "password": (),
    "role": (),
    "agency": (),
    "area": ("areas",),
    "zip": ("zipcode",),
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "language": ("lang",),
    "email": ("emailaddress",),
}
COLUMNS = {heading: column for column, others in _HEADINGS.items() for heading in (column, *others)}

_LANGUAGE = re.compile(r"[a-z]{2,3}(-[a-z0-9]{1,8}){0,3}")
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+")
_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+")


class Roster:
    def __init__(self, atlas: Atlas, realm: str, *, restore_zeros: bool = False) -> None:
        self._realm = realm
        self._codes = cache(partial(read_codes, atlas, restore_zeros=restore_zeros))
        self._zips = cache(partial(read_zips, atlas))

    def account(self, password: str, given: Mapping[str, str]) -> Account:
        """`given` holds the other columns that have a value."""
        name = checked_name(given.get("name", ""))
        if not password:
            raise InputError("password: is empty", "password")
        email = given.get("email")
        if email and not _EMAIL.fullmatch(email):
            raise InputError(f"email: {email[:60]} is not an e-mail address", "email")
        return Account(
            name,
            make_secret(name, self._realm, password),
            choose("role", given["role"], ROLES) if "role" in given else "resident",
            self._places(given),
            _language(given["language"]) if "language" in given else None,
            email and checked_name(email, "email"),
            checked_name(given["agency"], "agency") if "agency" in given else None,
        )

    def read(self, table: Table, note: Note) -> Iterator[Account]:
        """Each account once. The first bad row raises."""
        seen: dict[str, tuple[int, Account]] = {}
        padded, repeats = [], []
        for line, cells in table.rows():
            password = cells.pop("password")
            if password != tidy(password):
                padded.append(line)
            given = {column: text for column, cell in cells.items() if cell and (text := tidy(cell))}
            try:
                for column, text in (("name", given.get("name", "")), ("password", password)):
                    if _ROUNDED.fullmatch(text):
                        problem = "a spreadsheet has rounded this number: format the column as text"
                        raise InputError(problem, column)
                account = self.account(password, given)
                first, earlier = seen.setdefault(account.name, (line, account))
                if first != line and earlier != account:
                    raise InputError(f"{account.name} is also on line {first}, with other values", "name")
            except InputError as error:
                problem = str(error).removeprefix(f"{error.field}: ")
                raise InputError(f"line {line}, column {error.field}: {problem}", error.field) from None
            if first == line:
                yield account
            else:
                repeats.append(line)
        if padded:
            note(
                f'kept the spaces or ="..." around {counted(len(padded), "password")} (see line {padded[0]})'
            )
        if repeats:
            note(f"ignored {counted(len(repeats), 'repeated row')} (see line {repeats[0]})")

    def _places(self, given: Mapping[str, str]) -> tuple[Place, ...]:
        places: list[Place] = []
        for column, read in (("area", self._codes), ("zip", self._zips)):
            try:
                places += read(given[column]) if column in given else ()
            except InputError as error:
                raise InputError(str(error), column) from None
        if "lat" in given or "lon" in given:
            places.append(read_point(given.get("lat", ""), given.get("lon", "")))
        return tuple(dict.fromkeys(places))


def _language(text: str) -> str:
    if not _LANGUAGE.fullmatch(tag := text.lower().replace("_", "-")):
        raise InputError(f"language: {text[:60]} is not a language tag such as es or fr-CA", "language")
    return tag


def merged(new: Account, old: Account | None, columns: frozenset[str]) -> Account:
    """A table says nothing of the columns that it lacks, so a list of passwords demotes no official."""
    if old is None:
        return new
    kept = {name: getattr(old, name) for name in {"role", "language", "email", "agency"} - columns}
    if columns.isdisjoint(("area", "zip", "lat", "lon")):
        kept["places"] = old.places
    return replace(new, **kept)
