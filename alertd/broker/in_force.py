"""Which of the current alerts a subscription wants, at a cost that does not follow their number."""

import time
from collections.abc import Sequence

from alertd.broker.bulletin import Bulletin
from alertd.broker.subscription import Subscription
from alertd.geo.nearby import Nearby

_REMEMBERED = 20_000


class InForce:
    """Good until the board changes."""

    def __init__(self, current: Sequence[Bulletin]) -> None:
        self.current = current
        blocks = [
            (position, block, each.content.is_everywhere(block))
            for position, each in enumerate(current)
            if each.content
            for block in each.content.blocks
        ]
        self._owners = [position for position, _, _ in blocks]
        self._everywhere = {position for position, _, everywhere in blocks if everywhere}
        self._nearby = Nearby([block.region for _, block, _ in blocks])
        self._wanted: dict[object, list[Bulletin]] = {}  # neighbours ask for the same

    def wanted_by(self, subscription: Subscription) -> list[Bulletin]:
        """Most urgent first."""
        if not self.current:
            return []
        key = (subscription.filter, home := subscription.account.places)
        if (found := self._wanted.get(key)) is None:
            if len(self._wanted) >= _REMEMBERED:
                self._wanted.clear()
            clauses, now = subscription.filter.clauses, time.time()
            found = self._wanted[key] = [
                each
                for each in self._near(subscription)
                if (content := each.content) and content.wanted(content.live(now), clauses, home)
            ]
        return found

    def _near(self, subscription: Subscription) -> Sequence[Bulletin]:
        if not subscription.places:
            return self.current
        near = {self._owners[block] for block in self._nearby.around(subscription.places)}
        return [self.current[position] for position in sorted(near | self._everywhere)]
