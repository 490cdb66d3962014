"""The subscribers of the fault run. Each loses packets, is strict about CSeq, and logs what it is told."""

import random
import re
import secrets
import threading
import time
from collections import Counter

from tests.support.node import PASSWORD
from tests.support.phone import Phone, credentials

_MARK = re.compile(rb"MSG-[0-9]+-[0-9]+")
_TRANSMISSIONS = 4


class Listener(Phone):
    """Of the habits, `still` never refreshes, `roaming` refreshes at any node, and `tcp` also reconnects."""

    def __init__(self, user, area, habit, servers, loss, seed):
        self.area, self.habit, self.loss = area, habit, loss
        self.log = []  # the mark of each alert, as often as it came in a new NOTIFY
        self.troubles = []
        self.counts = Counter()
        self.subscribed, self.stopping, self.calm = threading.Event(), threading.Event(), False
        self._servers, self._random = servers, random.Random(f"{seed} {user}")
        self._last, self._had = (0, b""), set()
        super().__init__(self._random.choice(servers), user, PASSWORD, tcp=habit == "tcp")
        self.thread = threading.Thread(target=self._live, daemon=True)

    def send(self, data, to=None):
        if not self._lose():
            super().send(data, to)

    def _lose(self):
        lost = not self.tcp and self._random.random() < self.loss
        self.counts["packets lost"] += lost
        return lost

    def _live(self):
        broken = False
        while not self.stopping.is_set():
            try:
                if broken:
                    self._return()
                    broken = False
                while not self._subscribe() and not self.stopping.is_set():
                    if self.tcp:
                        raise ConnectionError
                    self._listen(0.3)
                    self.server = self._random.choice(self._servers)
                self.subscribed.set()
                self._listen(self._random.uniform(1, 10))
                while (self.habit == "still" or self.calm) and not self.stopping.is_set():
                    self._listen(1)
                self.server = self._random.choice(self._servers)
                broken = self.tcp
            except OSError:
                broken = True
            if broken:
                self.close()
                self.stopping.wait(self._random.uniform(0.2, 1.5))
        self.close()

    def _return(self):
        self.server = self._random.choice(self._servers)
        self.connect()
        self.counts["reconnections"] += 1
        # Only the node that serves a subscription knows it by its account, so in a cluster phones refresh.
        if not self.to_tag or (len(self._servers) == 1 and self._random.random() < 0.3):
            self._forget()

    def _forget(self):
        self.call_id, self.to_tag, self._last = secrets.token_hex(8), None, (0, b"")

    def _subscribe(self):
        uri = self.uri(f"area={self.area}")
        response = self._ask(self.build(uri, Accept="application/cap+xml"))
        if response and response.status == 401:
            proof = credentials(response["WWW-Authenticate"], self.user, self.password, uri)
            response = self._ask(self.build(uri, Accept="application/cap+xml", Authorization=proof))
        if response and response.status == 200:
            self.counts["refreshes" if self.to_tag else "subscribes"] += 1
            self.to_tag = response["To"].rpartition("tag=")[2]
            return True
        if response and response.status not in (401, 503):
            self.troubles.append(f"{self.user}: a SUBSCRIBE was answered {response.first}")
            self._forget()
        elif not self.to_tag:
            self._forget()
        return False

    def _ask(self, request):
        for attempt in range(_TRANSMISSIONS):
            if not (self.tcp and attempt):
                self.send(request)
            if response := self._listen(0.5 * (attempt + 1), f"{self.cseq} SUBSCRIBE"):
                return response
        return None

    def _listen(self, seconds, awaited=None):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and not self.stopping.is_set():
            if not (message := self.receive(min(left, 0.5))) or self._lose():
                continue
            if not message.status:
                self.reply(message, self._take(message))
            elif message["CSeq"] == awaited and message["Call-ID"] == self.call_id:
                return message
        return None

    def _take(self, notify):
        tag = notify["From"].rpartition("tag=")[2]
        if notify["Call-ID"] != self.call_id or self.to_tag not in (None, tag):
            return 481
        self.to_tag = tag  # the NOTIFY may overtake the 200
        found = _MARK.search((notify.element("identifier") or "").encode())
        seen = (notify.cseq, found[0] if found else b"")
        if seen == self._last:
            return 200
        if seen[0] <= self._last[0]:
            self.counts["CSeq falls"] += 1
            self.troubles.append(f"{self.user} ({self.habit}): CSeq {seen} came after {self._last}")
            return 500  # RFC 3261 section 12.2.2
        self._last = seen
        if found:
            self.counts["repeats within a dialog"] += (self.call_id, found[0]) in self._had
            self._had.add((self.call_id, found[0]))
            self.log.append(found[0].decode())
        if notify["Subscription-State"].startswith("terminated"):
            self.troubles.append(f"{self.user}: {notify['Subscription-State']}")
        return 200
