"""The publisher of the fault run, and the check of what it was promised against the subscribers' logs."""

import http.client
import random
import threading
import time
from collections import Counter
from datetime import UTC, datetime
from typing import NamedTuple

AREAS = ("036061", "036047", "036081", "036005")
_PATIENCE = 120


class Accepted(NamedTuple):
    mark: str
    kind: str
    areas: tuple[str, ...]
    id: str


class Publisher:
    """Sends each message until some node accepts it. A story is an alert and its follow-ups."""

    def __init__(self, nodes, token, seed, pause):
        self.stories, self.troubles, self.retries = [], [], 0
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._live, daemon=True)
        self._nodes, self._token, self._pause = nodes, token, pause
        self._random, self._route = random.Random(f"{seed} alerts"), random.Random(f"{seed} route")

    def _live(self):
        while not self.stopping.wait(self._random.uniform(0, 2 * self._pause)) and not self.troubles:
            # Every third alert is left alone, so that no follow-up can stand in for it.
            recent = list(enumerate(self.stories))[-8:]
            open_ones = [number for number, story in recent if number % 3 and story[-1].kind != "cancel"]
            kind = self._random.choice(["alert", "alert", "update", "cancel"]) if open_ones else "alert"
            number = len(self.stories) if kind == "alert" else self._random.choice(open_ones)
            story = [] if kind == "alert" else self.stories[number]
            mark, areas = f"MSG-{number}-{len(story)}", ()
            form = {"identifier": mark}
            if kind != "cancel":  # an update moves the area
                areas = tuple(self._random.sample(AREAS, self._random.randint(1, 3)))
                form |= {"event": "TOR", "area": areas, "minutes": 600}
                form |= {"sent": datetime.now(UTC).isoformat(timespec="seconds")}
            if accepted := self._send(f"/v1/alerts/{story[-1].id}/{kind}" if story else "/v1/alerts", form):
                story.append(Accepted(mark, kind, areas, accepted))
                self.stories += [story] * (kind == "alert")

    def _send(self, path, form):
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                answer = self._route.choice(self._nodes).post(path, form, self._token)
                if answer.status in (200, 201):
                    return answer.json["id"]
                if answer.status != 503:
                    self.troubles.append(f"{form['identifier']} was answered {answer.status} {answer.body}")
                    return None
            except (OSError, http.client.HTTPException):
                pass
            self.retries += 1
            time.sleep(0.1)
        self.troubles.append(f"no node accepted {form['identifier']}")
        return None


class Audit(NamedTuple):
    owed: int
    missed: list[str]
    wrong: list[str]
    repeats: int


def audit(stories, listeners):
    """The last message of each story is owed to its area, and to whoever had an earlier one."""
    owed, missed, wrong, repeats = 0, [], [], 0
    for phone in listeners:
        log = list(phone.log)
        had, who = Counter(log), f"{phone.user} ({phone.habit})"
        position = {mark: at for at, mark in enumerate(log)}
        repeats += len(log) - len(had)
        for story in stories:
            last, heard = story[-1], [each.mark for each in story if each.mark in had]
            if heard or phone.area in last.areas:
                owed += 1
                if last.mark not in had:
                    missed.append(f"{who} missed {last.mark} ({last.kind}), having had {heard}")
                elif max(heard, key=position.get) != last.mark:
                    wrong.append(f"{who} was sent a replaced message after {last.mark}")
            if heard and not any(phone.area in each.areas for each in story):
                wrong.append(f"{who} was sent {heard}, which is for another area")
    return Audit(owed, missed, wrong, repeats)
