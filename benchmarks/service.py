"""The whole service on a real Kafka, against a kafka-python loop that only consumes.

Workers are `graphtide run` processes with a short warm-up, working off a backlog. The graphs
are bipartite, with skewed degrees. Detectors work on a step's distinct pairs, so the rate depends
on the size of a step, and two are measured. Live input at these rates has far larger steps.
"""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from benchmarks.harness import Row, main
from benchmarks.workers import new_log, working
from graphtide.consumers.demo.broker import LocalBroker
from graphtide.stream.log import (
    Log,
    Message,
    Subscription,
    Topics,
)

_START = 1_700_000_040
LARGE_STEP, SMALL_STEP = 100_000, 10_000  # edges
_WARM_UP_STEPS = 60
_SHORT_WARM_UP = "--set=alerts.warm_up=30m"
LEAST_WARM_UP = "--set=alerts.warm_up=2m"  # or a backlog would end before anything could alert
_PARTITIONS = 4
_PATIENCE_SECONDS = 15
_STEADY_RATE = 110_000  # edges a second
_LONG_RUN = 800  # steps at that rate, which take 73 seconds
_CHECKPOINTS = "--set=worker.checkpoint_every=15s", "--set=worker.checkpoint_every=1h"

NESTED_MAPPING: dict[str, Any] = {
    "source": "source.ip",
    "target": "destination.ip",
    "time": "event.start",
    "where": {"event.kind": "flow"},
}
_NESTED_FLAGS = [
    *(f"--{role}-field={NESTED_MAPPING[role]}" for role in ("source", "target", "time")),
    *(f"--where={name}={value}" for name, value in NESTED_MAPPING["where"].items()),
]


def run(quick: bool) -> list[Row]:
    singles, batched = (100_000, 800_000) if quick else (1_200_000, 4_800_000)
    with LocalBroker() as broker:
        _rates(broker, batched, LARGE_STEP, per_record=1_000)  # a new broker's Java is slow
        bare, single = _rates(broker, singles, LARGE_STEP, per_record=1)
        bare_nested, nested = _rates(broker, singles, LARGE_STEP, per_record=1, nested=True)
        _, many = _rates(broker, batched, LARGE_STEP, per_record=1_000)
        _, small = _rates(broker, batched // 2, SMALL_STEP, per_record=1_000)
        _, split = _rates(broker, batched // 2, SMALL_STEP, per_record=1_000, apart=True)
        _, alone = _rates(broker, batched, LARGE_STEP, per_record=1_000, graphs=8)
        _, shared = _rates(broker, batched, LARGE_STEP, per_record=1_000, graphs=8, workers=2)
        steps = _WARM_UP_STEPS + (20 if quick else 240)
        _, full = _rates(broker, steps * SMALL_STEP, SMALL_STEP, per_record=1_000, scans=True)
        steady = [_latencies(broker, _STEADY_RATE, steps) for _ in range(1 if quick else 5)]
        runs = range(1 if quick else 3)
        apart = [_latencies(broker, _STEADY_RATE, steps, apart=True) for _ in runs]
        pressed = [_latencies(broker, full / 2, steps) for _ in runs]
        saving, unsaved = (
            [_latencies(broker, _STEADY_RATE, steps if quick else _LONG_RUN, flag)]
            for flag in _CHECKPOINTS
        )

    def against_bare(work: str, rate: float, aim: float | None = None) -> Row:
        return Row(work, rate / bare, "x", f"{rate:,.0f} edges/s", at_least=aim)

    with_checkpoints = _latency_row(
        "A longer run, with a checkpoint each 15 s", saving, _STEADY_RATE
    )
    with_none = _latency_row("The same, with none", unsaved, _STEADY_RATE)
    return [
        Row("A bare consumer, one edge per record", bare, "edges/s"),
        against_bare("One edge per record, steps of 100,000", single, aim=1.7),
        Row(
            "The same, with a filter and nested paths",
            nested / bare_nested,
            "x",
            f"{nested:,.0f} edges/s, against {bare_nested:,.0f} on these records",
            at_least=1.7,
        ),
        against_bare("1,000 edges per record, steps of 100,000", many),
        against_bare("1,000 edges per record, steps of 10,000", small, aim=5),
        against_bare("Steps of 10,000, with a process for each stage", split),
        against_bare("Eight graphs, one worker", alone),
        against_bare("Eight graphs, two workers", shared),
        _latency_row("From a step's last edge to its alert, p99", steady, _STEADY_RATE, aim=0.3),
        _latency_row("The same, with a process for each stage", apart, _STEADY_RATE),
        _latency_row("In one process, at half of the full rate", pressed, full / 2),
        with_checkpoints,
        with_none,
        Row(
            "The first over the second", with_checkpoints.value / with_none.value, "x", at_most=1.3
        ),
    ]


def _latency_row(work: str, runs: list[list[float]], rate: float, aim: float | None = None) -> Row:
    """The figure is the worst run's."""
    tails = [float(np.percentile(delays, 99)) for delays in runs]
    detail = (
        f"{len(runs[0])} alerts a run at {rate:,.0f} edges/s; "
        f"the runs gave {', '.join(f'{tail:.2f}' for tail in tails)} s; "
        f"median {np.median(np.concatenate(runs)):.2f} s"
    )
    return Row(work, max(tails), "s", detail, at_most=aim)


def as_nested(edge: dict[str, Any]) -> dict[str, Any]:
    """As the Elastic Common Schema lays out a flow, for NESTED_MAPPING."""
    rest = {key: value for key, value in edge.items() if key not in ("target", "time")}
    ends = {"source": {"ip": edge["source"]}, "destination": {"ip": edge["target"]}}
    return rest | ends | {"event": {"kind": "flow", "start": edge["time"]}}


def step_records(
    step: int, size: int, per_record: int, graph: str, scans: bool = False, nested: bool = False
) -> list[bytes]:
    """Each of 5,000 sources keeps to a few of 500 targets. A scan's source is named by its step."""
    random = np.random.default_rng(step)
    sources = (5_000 * random.random(size) ** 2).astype(int)
    targets = (sources % 50 * 10 + random.geometric(0.3, size)) % 500
    ends = [[f"user-{n}" for n in sources.tolist()], [f"host-{n}" for n in targets.tolist()]]
    if scans and step >= _WARM_UP_STEPS and step % 2 == 0:
        ends[0][:300] = [f"scanner-{step}"] * 300
        ends[1][:300] = [f"probed-{step}-{n}" for n in range(300)]
    times = (_START + 60 * step + np.arange(size) * 60 // size).tolist()
    cuts: list[int] | list[slice] = list(range(size))
    if per_record > 1:
        cuts = [slice(at, at + per_record) for at in range(0, size, per_record)]
    records = (
        {"source": ends[0][cut], "target": ends[1][cut], "time": times[cut], "graph": graph}
        for cut in cuts
    )
    return [json.dumps(as_nested(record) if nested else record).encode() for record in records]


def _rates(
    broker: LocalBroker,
    edges: int,
    size: int,
    per_record: int,
    graphs: int = 1,
    workers: int = 1,
    scans: bool = False,
    apart: bool = False,
    nested: bool = False,
) -> tuple[float, float]:
    """Edges a second of the bare loop at its best, and of the service."""
    steps = edges // size // graphs
    edges = steps * size * graphs
    flags = [_SHORT_WARM_UP if scans else LEAST_WARM_UP, *_NESTED_FLAGS * nested]
    with new_log(broker) as log, working(log, workers, *flags, apart=apart):
        service = backlog_rate(log, steps, size, per_record, graphs, scans, nested)
        polls = (500, 5_000, 50_000) if per_record == 1 else ()
        return max((edges / _bare_seconds(log, most) for most in polls), default=0), service


def backlog_rate(
    log: Log,
    steps: int,
    size: int,
    per_record: int,
    graphs: int = 1,
    scans: bool = False,
    nested: bool = False,
) -> float:
    """Edges a second of the workers that are running, up to their last snapshot."""
    topics, names = Topics(log.settings), [f"graph-{number}" for number in range(graphs)]
    with ExitStack() as stack:
        snapshots = stack.enter_context(Subscription(log, topics.snapshots, from_start=True))
        # An open transaction holds the whole backlog back, so that it appears in an instant.
        gate = stack.enter_context(closing(log.transactions("gate", 900)))
        gate.begin()
        for partition in range(_PARTITIONS):
            gate.send(Message(topics.edges, b'{"op": "flush", "graph": "-"}', None, partition))
        while not all(log.ends(topics.edges, stable=False).values()):
            time.sleep(0.1)
        values = (
            v
            for s in range(steps)
            for g in names
            for v in step_records(s, size, per_record, g, scans, nested)
        )
        _send(log, values)
        _send(log, (json.dumps({"op": "flush", "graph": name}).encode() for name in names))
        gate.commit()
        started = time.perf_counter()
        unfinished = set(names)
        while unfinished:
            for record in snapshots.poll(1):
                snapshot = json.loads(record.value or b"")
                if np.datetime64(snapshot["time"][:-1], "s").astype(int) >= _START + 60 * steps:
                    unfinished.discard(snapshot["graph"])
        return steps * size * graphs / (time.perf_counter() - started)


def _bare_seconds(log: Log, most: int) -> float:
    topic = Topics(log.settings).edges
    options = {"max_poll_records": most, "fetch_max_wait_ms": 100, "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=log.settings.bootstrap_servers, **options) as consumer:
        consumer.assign([TopicPartition(topic, partition) for partition in range(_PARTITIONS)])
        consumer.seek_to_beginning()
        left = sum(log.ends(topic).values()) - _PARTITIONS  # the gate's markers
        started = time.perf_counter()
        while left > 0:
            left -= sum(map(len, consumer.poll(timeout_ms=1_000).values()))
        return time.perf_counter() - started


def _latencies(
    broker: LocalBroker, rate: float, steps: int, *flags: str, apart: bool = False
) -> list[float]:
    """Every other step holds a scan. The next step's records close it, once in every partition."""
    planned = [step_records(step, SMALL_STEP, 1_000, "default", True) for step in range(steps)]
    ended_at: dict[str, float] = {}

    def produce(log: Log) -> None:
        with closing(log.writer()) as writer:
            started = time.perf_counter()
            for step, values in enumerate(planned):
                for number, value in enumerate(values):
                    due = (step + number / len(values)) * SMALL_STEP / rate
                    time.sleep(max(started + due - time.perf_counter(), 0))
                    if number == len(values) - 1:
                        ended_at[f"scanner-{step}"] = time.perf_counter()
                    writer.send(
                        Message(Topics(log.settings).edges, value, None, number % _PARTITIONS)
                    )
            writer.flush()

    delays: dict[str, float] = {}
    with (
        new_log(broker) as log,
        working(log, 1, _SHORT_WARM_UP, *flags, apart=apart),
        Subscription(log, Topics(log.settings).alerts) as alerts,
        ThreadPoolExecutor(1) as pool,
    ):
        producing = pool.submit(produce, log)
        scans = len(range(_WARM_UP_STEPS, steps - 1, 2))
        while len(delays) < scans:
            records, now = alerts.poll(_PATIENCE_SECONDS), time.perf_counter()
            if not records and producing.done():
                producing.result()
                raise RuntimeError(f"only {len(delays)} of {scans} scans raised an alert")
            for node in (json.loads(record.value or b"")["node"] for record in records):
                if node in ended_at:
                    delays.setdefault(node, now - ended_at[node])
        producing.result()
    return list(delays.values())


def _send(log: Log, values: Iterator[bytes]) -> None:
    topic = Topics(log.settings).edges
    with closing(log.writer()) as writer:
        for number, value in enumerate(values):
            writer.send(Message(topic, value, None, number % _PARTITIONS))
        writer.flush()


if __name__ == "__main__":
    main(run)
