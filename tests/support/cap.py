"""CAP documents that are in force now, for tests that publish to a node."""

import secrets
from datetime import UTC, datetime, timedelta


def stamp(minutes=0):
    return (datetime.now(UTC) + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%S-00:00")


def geocode(name, value):
    return f"<geocode><valueName>{name}</valueName><value>{value}</value></geocode>"


def info(places=None, event="Tornado Warning", code=None, *, more="", **values):
    values = {"language": "en-US", "category": "Met", "urgency": "Immediate", "severity": "Extreme"} | values
    values = {"certainty": "Observed", "instruction": "Take cover."} | values

    def tags(*names):
        return "".join(f"<{name}>{values[name]}</{name}>" for name in names if name in values)

    coded = f"<eventCode><valueName>SAME</valueName><value>{code}</value></eventCode>" if code else ""
    return (
        f"<info>{tags('language', 'category')}<event>{event}</event>"
        f"{tags('urgency', 'severity', 'certainty')}"
        f"{coded}<expires>{stamp(60)}</expires>{tags('headline', 'description', 'instruction')}{more}"
        f"<area><areaDesc>The area</areaDesc>{places or geocode('SAME', '036061')}</area></info>"
    )


def alert(*infos, identifier=None):
    return (
        '<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">'
        f"<identifier>{identifier or secrets.token_hex(6)}</identifier><sender>eoc@example.org</sender>"
        f"<sent>{stamp()}</sent><status>Actual</status><msgType>Alert</msgType><scope>Public</scope>"
        f"{''.join(infos)}</alert>"
    ).encode()
