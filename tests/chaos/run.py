"""Three workers and eight graphs on real Kafka, under SIGKILL, SIGSTOP and a broker's restart.

Edges flow throughout. At the end the output must equal that of an undisturbed worker given the same
input, and the stored graphs must hold exactly the edges that were sent and not rejected.
"""

import random
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.transactions.hanging import repair, written_topics
from graphtide.stream.log import KafkaLog, Message, Topics, ensure_topic
from tests.chaos.audit import audit
from tests.chaos.fleet import Fleet
from tests.chaos.replicated import Replicated
from tests.support import workload
from tests.support.kafka import VERSION
from tests.support.log import is_drained
from tests.support.programs import eventually
from tests.support.stepping import settings_of

WORKERS = 3
GRAPHS = [f"graph-{number}" for number in range(8)]
SETTINGS = {
    "kafka__input_partitions": 4,
    "kafka__journal_partitions": 4,
    "graph__aggregation": "global",  # so the final graphs account for every edge
    "graph__idle_after": "1w",  # so every edge is on time, however long the outage
    "alerts__warm_up": "3m",
    "snapshots__every": "5m",
    "limits__nodes": 2_000,
    "worker__session_timeout": "3s",
    "worker__checkpoint_every": "2s",
}
_PATIENCE = 300


def run(kills, restarts, seed=0, replicated=False, repairs=False, say=lambda line: None):
    """Raises AssertionError if anything was lost or repeated. Returns what was counted."""
    kafka = Replicated() if replicated else LocalBroker(version=VERSION)
    with kafka as broker, tempfile.TemporaryDirectory() as directory:
        given = SETTINGS | {"kafka__bootstrap_servers": broker.bootstrap_servers}
        with (
            KafkaLog(settings_of(**given).kafka) as log,
            closing(Fleet(given, Path(directory))) as fleet,
        ):
            Chaos(broker, log, fleet, random.Random(seed), say, repairs).run(kills, restarts)
            return audit(log, SETTINGS)


class Chaos:
    def __init__(self, broker, log, fleet, draw, say, repairs):
        self._broker, self._log, self._fleet, self._draw, self._say = broker, log, fleet, draw, say
        self._topics = Topics(log.settings)
        self._repairs = repairs

    def run(self, kills, restarts):
        ensure_topic(self._log, self._topics.edges)
        for _ in range(WORKERS):
            self._fleet.start()
        self._await(self._all_ready)
        faults = [self._kill] * kills
        faults += [self._freeze, self._resize] * (1 + kills // 25)
        for turn in range(restarts):
            faults.append(partial(self._restart_broker, kill=turn % 3 < 2))
        self._draw.shuffle(faults)
        enough = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._send, enough)
            try:
                for number, fault in enumerate(faults, 1):
                    self._say(f"{number}/{len(faults)} {fault()}")
            finally:
                enough.set()
            sending.result()
        self._await(lambda: self._all_ready() and is_drained(self._log))
        self._await(self._all_is_stable)
        for worker in list(self._fleet.workers):
            self._fleet.stop(worker)

    def _send(self, enough):
        with closing(self._log.writer()) as writer:
            minute = 0
            while not enough.wait(1) or minute < 12:
                for number, graph in enumerate(GRAPHS):
                    scan = _scan(number, minute)
                    for partition, value in workload.minute_of(
                        graph, minute, 4, edges=20, scan=scan
                    ):
                        writer.send(Message(self._topics.edges, value, partition=partition))
                    time.sleep(0.05)
                minute += 1
            writer.flush()
            for partition, value in map(workload.flush, GRAPHS):
                writer.send(Message(self._topics.edges, value, partition=partition))
            writer.flush()

    def _kill(self):
        """Of a worker that has got going, and every other time, while a transaction is open."""
        victim = self._draw.choice(self._await(self._owners))
        time.sleep(self._draw.random())
        if self._draw.random() < 0.5:
            self._await_open_transaction()
        self._fleet.kill(victim)
        self._fleet.start()
        return "SIGKILL"

    def _freeze(self):
        victim = self._draw.choice(self._await(self._owners))
        self._await_open_transaction()
        victim.process.send_signal(signal.SIGSTOP)
        self._await(lambda: f"http://{victim.address}" not in self._owner_urls())
        time.sleep(2)
        victim.process.send_signal(signal.SIGCONT)
        self._await(victim.is_ready)
        return "SIGSTOP until replaced, then SIGCONT"

    def _resize(self):
        added = self._fleet.start()
        self._await(lambda: added in self._owners())
        self._fleet.stop(self._draw.choice(self._await(self._owners)))
        return "added a worker, and stopped one with SIGTERM"

    def _restart_broker(self, kill):
        self._await(self._all_ready)  # one that finds no broker as it starts says so and ends
        self._await_open_transaction()
        self._broker.restart(kill=kill)
        self._await(self._all_ready)
        return f"restarted the broker with {'SIGKILL' if kill else 'SIGTERM'}, inside a transaction"

    def _await(self, look):
        try:
            return eventually(lambda: self._repair() or look(), _PATIENCE)
        except AssertionError as error:
            for worker in self._fleet.workers:
                error.add_note(worker.report())
            raise

    def _repair(self):
        """As an operator would: only once a worker asks for it."""
        if self._repairs and any("graphtide repair" in w.state() for w in self._fleet.workers):
            for hanging, commit in repair(self._log):
                self._say(f"repair {'committed' if commit else 'aborted'} {hanging}")

    def _await_open_transaction(self):
        journal = self._topics.journal
        for _ in range(200):
            if self._log.ends(journal, stable=False)[0] > self._log.ends(journal)[0]:
                return

    def _all_is_stable(self):
        topics = written_topics(self._topics)
        return all(self._log.ends(topic, stable=False) == self._log.ends(topic) for topic in topics)

    def _all_ready(self):
        return all(worker.is_ready() for worker in self._fleet.workers)

    def _owner_urls(self):
        offsets = self._log.group_offsets(self._topics.tracker_group, self._topics.journal)
        return {Bookmark.of(committed).owner for committed in offsets.values()}

    def _owners(self):
        """The workers that have published for a journal partition, and still hold it."""
        urls = self._owner_urls()
        for worker in self._fleet.workers:
            worker.assert_alive()
        return [worker for worker in self._fleet.workers if f"http://{worker.address}" in urls]


def _scan(graph, minute):
    """How many new targets. Every graph keeps raising alerts, and the first passes its limit."""
    if (graph, minute) == (0, 10):
        return 2_100
    return 40 * (minute % 12 == 6 + graph % 3)
