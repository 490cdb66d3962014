"""Encodings, and what never gets as far as the reader."""

import codecs
import re

import pytest

from alertd.cap import xml
from alertd.cap.reader import read
from alertd.errors import InputError
from tests.support.alerts import document

TEXT = document().decode()


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{TEXT}'


SAVED = {
    "utf-8 mark": codecs.BOM_UTF8 + declared("UTF-8").encode(),
    "two marks": codecs.BOM_UTF8 * 2 + declared("UTF-8").encode(),
    "utf-16": declared("UTF-16").encode("utf-16"),
    "utf-16-be without a mark": declared("UTF-16").encode("utf-16-be"),
    "utf-16-le without a declaration": TEXT.encode("utf-16-le"),
    "utf-16 that says utf-8": declared("UTF-8").encode("utf-16"),
    "utf-8 that says utf-16": declared("UTF-16").encode(),
    "utf-32": declared("UTF-32").encode("utf-32"),
    "latin-1": declared("ISO-8859-1").encode("latin-1"),
    "windows-1252": declared("windows-1252").encode("cp1252"),
    "gb18030": declared("GB18030").encode("gb18030"),
    "leading blank lines": b"\r\n\n  " + declared("ISO-8859-1").encode("latin-1"),
    "blank lines in utf-16": f"\n\n{declared('UTF-16')}".encode("utf-16"),
    "crlf and a terminator": TEXT.replace("\n", "\r\n").encode() + b"\r\n\0",
    "a style sheet": b'<?xml-stylesheet href="a.xsl"?><!-- <!DOCTYPE a> -->' + TEXT.encode(),
    "a prefix": re.sub(r"<(/?)", r"<\1cap:", TEXT).replace("xmlns", "xmlns:cap").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_an_alert_reads_the_same_however_it_was_saved(way):
    reading = read(SAVED[way])
    assert reading == read(document())
    assert reading.alert.infos[0].areas[0].area_desc == "Cañon City"


def test_a_doubtful_declaration_is_obeyed_with_a_warning():
    [warning] = read(declared("ISO-8859-1").encode()).warnings
    assert "looks like UTF-8" in warning


def test_an_undeclared_code_page_is_not_guessed():
    with pytest.raises(InputError, match="byte 0xF1 at line 17 is not utf-8"):
        read(TEXT.encode("latin-1"))


@pytest.mark.parametrize("label", ["klingon", "utf-7", "zlib", "unicode_escape"])
def test_an_unknown_encoding_is_named(label):
    with pytest.raises(InputError, match=label):
        read(declared(label).encode())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
@pytest.mark.parametrize("prolog", ["", '<?xml version="1.0"?>', "<!-- a --><?b c?> ", "\ufeff"])
@pytest.mark.parametrize(
    "dtd",
    [
        "<!DOCTYPE alert>",
        '<!DOCTYPE alert SYSTEM "alert.dtd">',
        '<!DOCTYPE alert [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>',
    ],
)
def test_a_dtd_is_refused(dtd, prolog, encoding):
    with pytest.raises(InputError, match="DTDs and entities are not accepted"):
        read(f"{prolog}{dtd}{TEXT}".encode(encoding))


def test_a_mark_after_the_declaration_does_not_hide_a_dtd():
    dtd = '<?xml version="1.0"?>\ufeff<!DOCTYPE alert [<!ENTITY a "x">]>'
    with pytest.raises(InputError, match="DTDs and entities are not accepted"):
        read(dtd.encode() + document())


def test_no_file_is_read_into_an_alert(tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("hush")
    dtd = f'<!DOCTYPE alert [<!ENTITY file SYSTEM "{secret.as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read(dtd.encode() + document(instruction="&file;"))
    include = f'<include xmlns="http://www.w3.org/2001/XInclude" parse="text" href="{secret.as_uri()}"/>'
    assert read(document(instruction=include)).alert.infos[0].instruction is None


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "empty"),
        (b'{"event": "TOR"}', "not well-formed XML at line 1"),
        (document()[:-20], "not well-formed XML at line 19"),
        (b"\n\n<?xml version='1.0'?>\n" + document(event="&nbsp;"), "at line 13: Entity 'nbsp'"),
        (document() + document(), "not well-formed XML at line 21"),
        (b"<a>" * 40 + b"</a>" * 40, "nested more than 32"),
        (b"<a " + b" ".join(b'a%d=""' % n for n in range(65)) + b"/>", "more than 64 attributes"),
        (b"<a " + b" ".join(b'xmlns:a%d="u:a"' % n for n in range(65)) + b"/>", "more than 64 namespaces"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_plain_xml_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_size_is_bounded():
    with pytest.raises(xml.TooLarge, match="larger than"):
        read(document().ljust(xml.MAX_DOCUMENT + 1))
    with pytest.raises(xml.TooLarge, match="tags"):
        read(document("<a/>" * xml.MAX_TAGS))
