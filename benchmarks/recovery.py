"""How long a large graph takes to restore on real Kafka, and whether memory stays flat."""

import json
import multiprocessing
import resource
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.graphs import Synthetic
from benchmarks.harness import Row, main
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.consumers.service.worker import Worker
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.tracking.events import Checkpointed, Event, Restored
from graphtide.stream.journal import partition_of
from graphtide.stream.log import KafkaLog, Log, MemoryLog, Message, Topics
from graphtide.stream.records import Snapshot

_START = 1_700_000_040
_FLUSH = b'{"op": "flush"}'
_WINDOW_STEPS = 60

T = TypeVar("T")


def run(quick: bool) -> list[Row]:
    shape = (20_000, 500, 60_000) if quick else (418_236, 3_571, 1_100_000)
    usual = 30 if quick else 500  # the bounded histories are full after 400 steps
    # In a new process, so that no other benchmark's memory is counted.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        memory = pool.submit(_memory, usual).result()
    return [*_restore(Synthetic("bipartite", *shape)), *memory]


def _restore(graph: Synthetic) -> list[Row]:
    with LocalBroker() as broker:
        settings = load_settings(None, {"kafka.bootstrap_servers": broker.bootstrap_servers})
        with KafkaLog(settings.kafka) as log:
            with _working(settings, log) as events:
                _send(log, [*_in_ten_steps(graph), _FLUSH])
                before = _await(events, Snapshot)
            size = max(event.bytes for event in events if isinstance(event, Checkpointed))
            partition = partition_of("default", settings.kafka.journal_partitions)
            with _working(settings, log) as events:
                restored = _await(events, Restored, lambda event: event.partition == partition)
                started = time.perf_counter()
                _send(log, [_FLUSH])
                after = _await(events, Snapshot)
                ranking = time.perf_counter() - started
    scores = [[entry.score for entry in snapshot.centrality] for snapshot in (before, after)]
    np.testing.assert_allclose(scores[1], scores[0], rtol=0, atol=1e-9)
    detail = f"{after.edges:,} edges, {after.nodes:,} nodes, a checkpoint of {size / 1e6:.0f} MB"
    return [
        Row("Restoring a graph once it is assigned", restored.seconds, "s", detail, at_most=10),
        Row("The same, and then its first snapshot", restored.seconds + ranking, "s"),
    ]


def _in_ten_steps(graph: Synthetic) -> Iterator[bytes]:
    edges = graph.edges()
    order = np.random.default_rng(0).permutation(len(edges))
    for start in range(0, len(order), 5_000):
        rows = order[start : start + 5_000]
        when = _START + 60 * (10 * start // len(order))
        yield _record(edges.sources[rows].tolist(), edges.targets[rows].tolist(), when)


def _memory(usual: int) -> list[Row]:
    """Every node is new, and leaves with the window. The log is in memory, and so is counted."""
    overrides = {"graph.window": f"{_WINDOW_STEPS}m", "kafka.input_partitions": 1}
    settings = load_settings(None, overrides | {"worker.checkpoint_every": "20m"})
    now = [float(_START)]
    log = MemoryLog(settings.kafka, lambda: now[0])
    topics, random = Topics(settings.kafka), np.random.default_rng(0)
    saved: list[int] = []

    def observe(events: Sequence[Event]) -> None:
        saved.extend(event.bytes for event in events if isinstance(event, Checkpointed))

    stages = Worker(settings, log, observe, lambda: now[0]).open_stages()
    samples = []
    for step in range(10 * usual):
        sources = [f"user-{n}" for n in 100 * step + random.integers(0, 1_000, 500)]
        targets = [f"host-{n}" for n in 10 * step + random.integers(0, 100, 500)]
        _send(log, [_record(sources, targets, _START + 60 * step)])
        now[0] += 60
        for stage in stages:
            while stage.step(0):
                pass
        for topic in (topics.edges, topics.alerts, topics.snapshots):  # as retention would
            log.trim(topic, 0, log.ends(topic)[0])
        log.trim(topics.state, 1, log.ends(topics.state)[1])  # as compaction would
        samples.append((_resident_bytes(), saved[-1] if saved else 0))
    # Tables are swept when they have doubled, so take the peak over the last fifth of `usual`.
    peaks = [np.max(samples[end - usual // 5 : end], axis=0) for end in (usual, 10 * usual)]
    resident, stored = np.transpose(peaks).tolist()
    lengths = f"after {usual:,} and {10 * usual:,} steps"
    return [
        Row(
            f"{name} at ten times the length, under a window with node churn",
            late / early,
            "x",
            f"{early / 1e6:.1f} and {late / 1e6:.1f} MB {lengths}",
            at_most=1.1,
        )
        for name, (early, late) in {"Resident memory": resident, "Checkpoint size": stored}.items()
    ]


def _resident_bytes() -> int:
    """Now, where Linux tells; elsewhere the peak."""
    statm = Path("/proc/self/statm")
    if statm.exists():
        return int(statm.read_text().split()[1]) * resource.getpagesize()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _record(sources: list[str], targets: list[str], when: int) -> bytes:
    return json.dumps({"source": sources, "target": targets, "time": when}).encode()


def _send(log: Log, values: list[bytes]) -> None:
    with closing(log.writer()) as writer:
        for value in values:
            writer.send(Message(Topics(log.settings).edges, value, partition=0))
        writer.flush()


@contextmanager
def _working(settings: Settings, log: Log) -> Iterator[list[Event]]:
    events: list[Event] = []
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(Worker(settings, log, events.extend).run, stop)
        try:
            yield events
        finally:
            stop.set()
            running.result()


def _await(events: list[Event], kind: type[T], fits: Callable[[T], bool] = lambda _: True) -> T:
    for _ in range(30_000):
        for event in events:
            if isinstance(event, kind) and fits(event):
                return event
        time.sleep(0.02)
    raise TimeoutError(f"no {kind.__name__} in ten minutes")


if __name__ == "__main__":
    main(run)
