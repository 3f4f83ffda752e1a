"""Sends a minute of edges each second, and times how long after a fault the output goes on."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass

from graphtide.stream.log import Message, Subscription, Topics, UnavailableError, ensure_topic
from graphtide.stream.records import Snapshot
from tests.support import workload

GRAPHS = [f"graph-{number}" for number in range(8)]
_LEAST_MINUTES = 12  # by when every graph has raised an alert


@dataclass
class Fault:
    kind: str
    at: float
    minute: int  # the first of which nothing had been sent
    seconds: float | None = None  # until the output resumed


class Traffic:
    """Output has resumed once every graph has a snapshot that needed input sent after the fault."""

    def __init__(self, log):
        self.faults = []
        self._log = log
        self._topics = Topics(log.settings)
        self._next_minute = 0
        self._reached = dict.fromkeys(GRAPHS, -1)  # the minute of the latest snapshot
        self._enough = threading.Event()

    def __enter__(self):
        ensure_topic(self._log, self._topics.edges)
        ensure_topic(self._log, self._topics.snapshots)
        self._pool = ThreadPoolExecutor()
        self._tasks = [self._pool.submit(task) for task in (self._send, self._follow)]
        return self

    def __exit__(self, failure, *_):
        self._enough.set()
        self._pool.shutdown()
        if not failure:
            self.assert_running()
            self._finish()

    def note(self, kind):
        """Call it once the fault has struck."""
        self.faults.append(Fault(kind, time.monotonic(), self._next_minute))

    def waiting(self):
        """The faults since which the output has not resumed, oldest first."""
        return [fault for fault in self.faults if fault.seconds is None]

    def behind(self):
        """By graph, how many minutes have been sent since its latest snapshot."""
        return {graph: round(self._next_minute - at) for graph, at in self._reached.items()}

    def assert_running(self):
        for task in self._tasks:
            if task.done():
                task.result()

    def _send(self):
        with closing(self._log.writer()) as writer:
            while not self._enough.wait(0.6):
                self._send_minute(writer, pause=0.05)
            writer.flush()

    def _finish(self):
        with closing(self._log.writer()) as writer:
            while self._next_minute < _LEAST_MINUTES:
                self._send_minute(writer, pause=0)
            writer.flush()
            for partition, value in map(workload.flush, GRAPHS):
                writer.send(Message(self._topics.edges, value, partition=partition))
            writer.flush()

    def _send_minute(self, writer, pause):
        minute, partitions = self._next_minute, self._log.settings.input_partitions
        self._next_minute += 1
        for number, graph in enumerate(GRAPHS):
            scan = _scan(number, minute)
            for at, value in workload.minute_of(graph, minute, partitions, edges=8, scan=scan):
                writer.send(Message(self._topics.edges, value, partition=at))
            time.sleep(pause)

    def _follow(self):
        # A snapshot is dated by the end of its step, which only an edge of the next one closes.
        reached = self._reached
        with Subscription(self._log, self._topics.snapshots, from_start=True) as snapshots:
            while not self._enough.is_set():
                with suppress(UnavailableError):
                    for record in snapshots.poll(0.1):
                        snapshot = Snapshot.model_validate_json(record.value)
                        reached[snapshot.graph] = (snapshot.time.timestamp() - workload.START) // 60
                for fault in self.waiting():
                    if min(reached.values()) >= fault.minute:
                        fault.seconds = time.monotonic() - fault.at


def _scan(graph, minute):
    """How many new targets. The first graph passes its limit.

    The others take turns, and scan more each time, or it would become usual and raise no alert.
    """
    if (graph, minute) == (0, 10):
        return 2_100
    is_due = minute == 6 + graph % 3 or (minute > _LEAST_MINUTES and minute % 48 == 6 * graph)
    return (40 + minute // 10) * is_due
