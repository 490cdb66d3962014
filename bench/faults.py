"""The fault run: breaks nodes and stores under publishing, then checks every subscriber's log.

The seed fixes the faults, the messages and each subscriber's habits. How they interleave is left to the
machine, so a seed that failed may need several runs to fail again.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from bench.fault_alerts import AREAS, Publisher, audit
from bench.fault_phones import Listener
from tests.support.node import Node, until
from tests.support.redis import Redis

LEASE = 3
_HABITS = ("still", "roaming", "tcp")
_SETTLING = 90  # seconds, after the last fault, in which everything owed must arrive


@dataclass
class Result:
    title: str
    counts: Counter
    faults: Counter
    troubles: list[str]

    def __str__(self):
        lists = (", ".join(f"{name} {n}" for name, n in each.items()) for each in (self.faults, self.counts))
        return "\n  ".join([self.title, *lists, *self.troubles[:20]])


class Saboteur:
    """Each fault returns once what it broke has been started again."""

    def __init__(self, nodes, redis, seed):
        self.done = Counter()
        self._nodes, self._redis, self._random = nodes, redis, random.Random(f"{seed} faults")
        self._deck = []

    def strike(self):
        if not self._deck:  # every kind comes once before any comes twice
            shared = [self.kill_node, self.kill_node_for_long, self.kill_redis, self.freeze_redis]
            embedded = [self.kill_node_alone, self.kill_embedded_store]
            self._deck = [self.kill_everything, self.stop_node, *(shared if self._redis else embedded)]
            self._random.shuffle(self._deck)
        fault = self._deck.pop()
        time.sleep(self._random.uniform(0.3, 2))
        fault(self._random.choice(self._nodes))
        self.done[fault.__name__.replace("_", " ")] += 1

    def kill_everything(self, _):
        for node in self._nodes:
            node.kill()
        if self._redis:
            self._redis.kill()
            self._redis.start()
        for node in self._nodes:
            node.start()

    def stop_node(self, node):
        assert node.stop() == 0, node.log.read_text()
        node.start()

    def kill_node(self, node):
        node.kill()
        node.start()

    def kill_node_for_long(self, node):
        node.kill()
        time.sleep(self._random.uniform(1, 2) * LEASE)
        node.start()

    def kill_node_alone(self, node):
        orphaned = node.process.pid
        node.process.kill()
        node.process.wait()
        try:
            node.start()
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(orphaned, signal.SIGKILL)
            raise

    def kill_embedded_store(self, node):
        for child in until(node.children, "the store"):
            os.kill(child, signal.SIGKILL)

    def kill_redis(self, _):
        with self._redis.away("killed"):
            time.sleep(self._random.uniform(0, 1.5) * LEASE)

    def freeze_redis(self, _):
        with self._redis.away("frozen"):
            time.sleep(self._random.uniform(0.3, 2) * LEASE)


def run(folder, seed, *, nodes, faults, subscribers, loss=0.2, pause=0.3):
    """One node uses its embedded store, and several share a Redis."""
    with ExitStack() as stack:
        redis = stack.enter_context(Redis(folder / "redis")) if nodes > 1 else None
        settings, url = f"[store]\nlease_seconds = {LEASE}\n", redis and redis.url
        cluster = [stack.enter_context(Node(folder / f"node{n}", settings, redis=url)) for n in range(nodes)]
        users, servers = [f"phone{n}" for n in range(subscribers)], [(n.host, n.port) for n in cluster]
        cluster[0].accounts(users)
        phones = [
            Listener(user, AREAS[n % len(AREAS)], _HABITS[n % len(_HABITS)], servers, loss, seed)
            for n, user in enumerate(users)
        ]
        publisher, saboteur = (
            Publisher(cluster, cluster[0].token, seed, pause),
            Saboteur(cluster, redis, seed),
        )
        for each in (*phones, publisher):
            stack.callback(each.stopping.set)
        for phone in phones:
            phone.thread.start()
        until(lambda: all(phone.subscribed.is_set() for phone in phones), "the subscriptions", 120)

        publisher.thread.start()
        for _ in range(faults):
            saboteur.strike()
        publisher.stopping.set()
        publisher.thread.join()
        for phone in phones:
            phone.calm = True
        deadline = time.monotonic() + _SETTLING
        while (found := audit(publisher.stories, phones)).missed and time.monotonic() < deadline:
            time.sleep(0.25)
        troubles = [f"{phone.user} stopped listening" for phone in phones if not phone.thread.is_alive()]

    counts = Counter(f"{each.kind}s" for story in publisher.stories for each in story)
    counts.update({"publisher's retries": publisher.retries})
    for phone in phones:
        counts.update(phone.counts)
        troubles += phone.troubles
    counts.update(
        {"owed": found.owed, "missed": len(found.missed), "repeats": found.repeats, "CSeq falls": 0}
    )
    title = f"seed {seed}: {nodes} node(s), {subscribers} subscribers, {loss:.0%} loss each way"
    return Result(title, counts, saboteur.done, found.missed + found.wrong + publisher.troubles + troubles)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000), help="of the first run")
    parser.add_argument("--runs", type=int, default=1, help="how many seeds, counting up")
    parser.add_argument("--nodes", type=int, nargs="+", default=[1, 3], help="the sizes of cluster to run")
    parser.add_argument("--faults", type=int, default=48, help="in each run")
    parser.add_argument("--subscribers", type=int, default=120)
    parser.add_argument("--loss", type=float, default=0.2, help="the share of datagrams lost, each way")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the data and logs in this folder")
    asked, failed = parser.parse_args(), False
    sizes = {"faults": asked.faults, "subscribers": asked.subscribers, "loss": asked.loss}
    if min(asked.runs, asked.faults, asked.subscribers, *asked.nodes) < 1 or not 0 <= asked.loss < 1:
        parser.error("counts must be 1 or more, and the loss at least 0 and under 1")
    if asked.keep:
        asked.keep.mkdir(parents=True, exist_ok=True)
    for seed in range(asked.seed, asked.seed + asked.runs):
        for nodes in asked.nodes:
            print(f"running seed {seed} with {nodes} node(s)", file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory(prefix="alertd-faults-") as scratch:
                folder = tempfile.mkdtemp(prefix=f"{seed}-{nodes}-", dir=asked.keep or scratch)
                result = run(Path(folder).resolve(), seed, nodes=nodes, **sizes)
            print(result, flush=True)
            failed |= bool(result.troubles)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
