"""Simulated office traffic, steady and with events planted in it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.detection.bench import Bench
from benchmarks.detection.replaying import Outcome, replay
from benchmarks.harness import Row
from graphtide.consumers.demo.traffic import DAY, START, Connections, Plant, Traffic
from graphtide.stream.edges import EDGE_COLUMNS, Decoded
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND


def simulate(
    minutes: Iterable[Connections], heavy: Plant | None = None, **sections: dict[str, Any]
) -> Outcome:
    """An edge weighs 1, or 200 if it goes to the target of `heavy` in its first minute."""

    def chunks() -> Iterator[Decoded]:
        for batch in minutes:
            zeros = np.zeros(len(batch.times), np.int32)
            weights = zeros + 1.0
            if heavy:
                is_then = (batch.times - START) // 60 == heavy.start
                weights[is_then & (batch.targets == heavy.targets[0])] = 200
            columns = batch.sources, batch.targets, batch.times * SECOND, weights, zeros > 0
            table = pa.table([*columns, zeros, zeros, zeros == 0], schema=EDGE_COLUMNS)
            yield Decoded(edges={"default": table})

    return replay(chunks(), **sections)


def delays(plant: Plant, alerts: list[Alert]) -> list[int]:
    """How many steps after its start each alert came that names one of the plant's nodes."""
    after = [((int(a.time.timestamp()) - START) // 60 - plant.start, a.node) for a in alerts]
    nodes = {*plant.sources, *plant.targets}
    return [delay for delay, node in after if node in nodes and 0 <= delay < plant.minutes + 60]


def rows(bench: Bench, seeds: int = 3, days: int = 4) -> Iterator[Row]:
    steady = [bench.start(_steady, seed, days) for seed in range(seeds)]
    attacked = [bench.start(_attacked, seed) for seed in range(seeds)]
    alerts = [alert for job in steady for alert in job.result()]
    pages = sum(alert.severity == "critical" for alert in alerts)
    detail = f"and {len(alerts) - pages} warnings, in {seeds * days} days of {seeds} seeds"
    yield Row("Steady traffic: pages", pages, "", detail, at_most=0)
    for name in attacked[0].result():
        runs = [job.result()[name] for job in attacked]
        good = sum(len(run) == 1 and run[0] < 10 for run in runs)
        yield Row(
            f"Simulated {name}: paged once within ten steps", good, "runs", f"delays {runs}", seeds
        )


def _steady(seed: int, days: int) -> list[Alert]:
    return simulate(Traffic(seed, attacks={}).minutes(days * DAY)).alerts


def _attacked(seed: int) -> dict[str, list[int]]:
    traffic = Traffic(seed)
    pages = simulate(traffic.minutes()).pages
    return {plant.name: delays(plant, pages) for plant in traffic.plants}
