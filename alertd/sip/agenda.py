"""The notifier's work in order of priority, taken a slice at a time so that anything can overtake."""

import heapq
import itertools
from collections.abc import Callable, Sequence

from alertd.sip.dialog import Dialog

Priority = tuple[int, int, int]  # the notice's, then first tries before repeats, then the dialog's tier
Step = Callable[[Sequence[Dialog], float], None]


class _Run:
    __slots__ = ("dialogs", "done", "step")

    def __init__(self, step: Step, dialogs: Sequence[Dialog]) -> None:
        self.step, self.dialogs, self.done = step, dialogs, 0


class Agenda:
    def __init__(self) -> None:
        self._heap: list[tuple[Priority, int, _Run]] = []
        self._order = itertools.count()
        self._gathering: dict[Priority, list[Dialog]] = {}

    def __bool__(self) -> bool:
        return bool(self._heap)

    @property
    def backlog(self) -> int:
        return sum(len(run.dialogs) - run.done for _, _, run in self._heap)

    def add(self, priority: Priority, step: Step, dialogs: Sequence[Dialog]) -> None:
        heapq.heappush(self._heap, (priority, next(self._order), _Run(step, dialogs)))

    def gather(self, priority: Priority, step: Step, dialog: Dialog) -> None:
        """Add one dialog to the run of its priority. Every caller must pass the same step."""
        if (dialogs := self._gathering.get(priority)) is None:
            dialogs = self._gathering[priority] = []
            self.add(priority, step, dialogs)
        dialogs.append(dialog)

    def work(self, budget: int, now: float) -> int:
        """Take up to `budget` dialogs through their step, and return how many there were."""
        left = budget
        while self._heap and left > 0:
            priority, _, run = self._heap[0]
            dialogs = run.dialogs[run.done : run.done + left]
            run.done += len(dialogs)
            left -= len(dialogs)
            if self._gathering.get(priority) is run.dialogs:
                del self._gathering[priority]  # so that a run which has begun also ends
            if run.done >= len(run.dialogs):
                heapq.heappop(self._heap)
            run.step(dialogs, now)
        return budget - left
