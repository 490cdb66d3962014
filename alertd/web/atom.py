"""The public index of alerts as an Atom feed (RFC 4287), each entry linking to its CAP document."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from lxml import etree

from alertd.broker.bulletin import Bulletin
from alertd.broker.forms import WEB_CAP
from alertd.broker.site import Site
from alertd.cap.text import choose_info, printable, wording
from alertd.cap.xml import Element

_ATOM = "http://www.w3.org/2005/Atom"


def write_feed(site: Site, bulletins: Sequence[Bulletin], languages: Sequence[str]) -> bytes:
    feed = etree.fromstring(f'<feed xmlns="{_ATOM}"/>')
    _add(feed, "id", f"{site.url}/feed.atom")
    _add(feed, "title", "Public alerts")
    _add(feed, "updated", _time(time.time()))
    _add(_add(feed, "author"), "name", "alertd")
    _add(feed, "link", rel="self", href=f"{site.url}/feed.atom")
    for bulletin in sorted(bulletins, key=lambda each: -each.record.accepted):
        assert bulletin.content
        record, alert = bulletin.record, bulletin.content.alert
        earlier = choose_info(bulletin.earlier.alert.infos, languages) if bulletin.earlier else None
        words = wording(alert, info := choose_info(alert.infos, languages), earlier)
        headline = printable(info.headline) if info and alert.msg_type != "Cancel" else ""
        entry = _add(feed, "entry")
        _add(entry, "id", f"urn:alertd:{record.id}")
        _add(entry, "title", ": ".join(filter(None, (words.marks, headline or words.event))))
        _add(entry, "published", _time(record.sent))
        _add(entry, "updated", _time(record.accepted))
        _add(_add(entry, "author"), "name", record.sender)
        _add(entry, "summary", " ".join(filter(None, (words.caveat, words.action, words.area))))
        _add(entry, "link", rel="alternate", type=WEB_CAP, href=site.link(record))
    return etree.tostring(feed, xml_declaration=True, encoding="UTF-8")


def _add(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    element = etree.SubElement(parent, f"{{{_ATOM}}}{name}", attributes)
    element.text = text
    return element


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()
