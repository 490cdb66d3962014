import pytest

from alertd.cli.places import label
from alertd.cli.roster import COLUMNS, REQUIRED, Roster
from alertd.cli.table import Table, decode
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.sip.digest import make_secret

PLAIN = "name,password,area,zip,lat,lon\njosé,señal,001001,00501,40.5,-73.5\n"


def read(content, encoding=None):
    notes = []
    content = content.encode() if isinstance(content, str) else content
    table = Table(decode(content, encoding, notes.append), COLUMNS, REQUIRED, notes.append)
    return list(Roster(Atlas(), "realm", restore_zeros=True).read(table, notes.append)), notes


SPELLINGS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "sep line": "sep=|\n" + PLAIN.replace(",", "|"),
    "titles": "Residents; by name,,,\n\nExported today\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,,,,\n\n"),
    "trailing commas": PLAIN.replace("\n", ",,\n"),
    "header twice": PLAIN + PLAIN,
    "headings": " User Name ,PASSWORD,Area,ZIP code,Latitude,Longitude\n" + PLAIN.partition("\n")[2],
    "formulas": PLAIN.replace("001001", '="001001"').replace("00501", '"=""00501"""'),
    "zeros lost": PLAIN.replace("001001", "1001").replace("00501", "501"),
    "floats": PLAIN.replace("001001", "1001.0").replace("00501", "501.0"),
    "zip+4": PLAIN.replace("00501", "00501-1234"),
    "padding": PLAIN.replace("josé", " josé\xa0").replace("001001", " 001001 "),
    "hemispheres": PLAIN.replace("40.5", "40.5° N").replace("-73.5", "73.5W"),
    "minus sign": PLAIN.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_gives_the_same_account(spelling):
    [account], _ = read(SPELLINGS[spelling])
    assert (account.name, account.secret) == ("josé", make_secret("josé", "realm", "señal"))
    assert list(map(label, account.places)) == ["001001", "00501", "40.5 -73.5"]


@pytest.mark.parametrize("between", [" ", ";", "+", ", ", "\n", " | "])
def test_a_cell_may_hold_several_areas(between):
    codes = ["036061", "EMMA_ID:AT001", "EMMA_ID:AT002", "NYZ072"]
    [account], _ = read(f'name,password,area\na,p,"{between.join(codes)}"\n')
    assert list(map(label, account.places)) == codes


@pytest.mark.parametrize("password", [" padded ", "007", "1.0", '="007"', 'a,"b";c', "two\r\nlines", "'x"])
def test_a_password_is_never_altered(password):
    quoted = password.replace('"', '""')
    [account], _ = read(f'name,password\na,"{quoted}"\n')
    assert account.secret == make_secret("a", "realm", password)


def test_what_was_passed_over_or_assumed_is_said():
    text = "Title\nname,password,Phone,\né, p,555,x\né, p,555,x\n"
    accounts, notes = read(text.encode("cp1252"))
    assert len(accounts) == 1
    expected = ("Windows-1252", "1 line above", "column Phone", "column 4", "2 passwords", "1 repeated row")
    assert [part in note for part, note in zip(expected, notes, strict=True)] == [True] * 6


def test_another_code_page_must_be_named():
    content = b"name,password\n" + "иван,пароль".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2: .* --encoding"):
        read(content)
    assert read(content, "cp1251")[0][0].name == "иван"
    with pytest.raises(InputError, match="klingon"):
        read(content, "klingon")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("alice,secret\n", "no header"),
        ("name,pin\na,secret\n", "no password column"),
        ("name,password,Name\n", "two name columns"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
        ("name,password\n\na\n", "line 3, column password: is empty"),
        ("name,password\n,secret\n", "line 2, column name"),
        ("name,password\na,secret,more\n", "line 2: has 3 cells"),
        ('name,password\na,"secret\nb,p\n', "line 2: a quoted cell"),
        ("name,password\na,secret\na,other\n", "line 3, column name: a is also on line 2"),
        ("name,password\n1.55512E+10,secret\n", "line 2, column name: a spreadsheet has rounded"),
        ('Title\nname,password,area\na,"secret\n",36061\nb,p,XYZ\n', "line 5, column area: .*XYZ"),
        ("name,password,zip\na,secret,1\n", "line 2, column zip"),
        ("name,password,lat,lon\na,secret,40,181\n", "line 2, column lon"),
        ("name,password,lat,lon\na,secret,40E,70\n", "line 2, column lat"),
        ("name,password,role\na,secret,chief\n", "line 2, column role"),
    ],
)
def test_a_fault_is_placed_and_quotes_no_password(content, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(content)
    assert "secret" not in str(raised.value)


def test_a_large_table_goes_in_whole_or_not_at_all(admin, tmp_path):
    table = tmp_path / "residents.csv"
    rows = "name,password,area\n" + "".join(f"u{number},p{number},36061\n" for number in range(10_001))
    table.write_text(rows + "last,p,nowhere\n")
    assert "line 10003, column area" in admin.refusal("accounts", "import", table)
    assert admin.listed("accounts") == []

    table.write_text(rows)
    _, out, err = admin.run("accounts", "import", table)
    assert (out, err) == ("", "Stored 10,000 of 10,001\nImported 10,001 accounts: 10,001 new, 0 updated.\n")
    assert len(admin.listed("accounts")) == 10_001
    assert admin.has_password("u10000", "p10000")


def test_importing_again_changes_only_the_columns_given(admin):
    first = b"name,password,role,area,email\nann,old,official,36061,a@example.org\nbob,p\n"
    admin.run("accounts", "import", "-", stdin=first)
    said = admin.run("accounts", "import", "-", stdin=b"name,password,email,pet\nann,new,,cat\ncy,p\n").err
    assert "ignored the column pet" in said
    assert "1 new, 1 updated" in said
    ann, *others = admin.listed("accounts")
    assert (ann["role"], ann["places"], ann["email"]) == ("official", ["036061"], None)
    assert [account["name"] for account in others] == ["bob", "cy"]
    assert admin.has_password("ann", "new")
