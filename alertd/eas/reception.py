"""A header as heard, by our decoder or by multimon-ng."""

import re
from dataclasses import dataclass
from datetime import datetime

from alertd.eas.header import Header

# The station id is taken at its full length if it has it, since stray bytes may follow the header.
_HEADER = re.compile(r"ZCZC[^+]*\+[^-]*-[^-]*-(?:.{8}-|[^-]*-?)|ZCZC.*")


@dataclass(frozen=True, slots=True)
class Reception:
    header: Header
    matches: int  # bursts that carried exactly this header; 0 if it was pieced together from all of them
    bursts: int  # bursts heard, whole or damaged
    offset: float = 0.0  # seconds from the start of the audio to the first of them

    def fault(self, now: datetime) -> str | None:
        """Why 47 CFR 11.33(a)(10) does not let it be relayed at `now`; None if it is valid."""
        if self.matches < 2:
            return "no two of its bursts matched exactly"
        return self.header.fault(now)


def read_line(line: str) -> Reception | None:
    """The header in a line from `multimon-ng -a EAS`, or a bare one. Raises InputError if it is damaged.

    Other lines give None. multimon-ng prints a header once two bursts agree, so it counts as two
    matches. The single bursts that it prints when verbose, marked "(part)", are passed over.
    """
    found = _HEADER.search(line.rstrip("\r\n"))
    if not found or "(part)" in line[: found.start()]:
        return None
    return Reception(Header.parse(found[0]), matches=2, bursts=2)
