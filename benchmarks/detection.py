"""How good the alerts are: on labelled attacks, on planted ones, and on flights.

    python -m benchmarks.detection [--data DIR] [--quick]

Everything goes through the pipeline of `graphtide replay`, with the default alert settings.
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.stats import rankdata

from benchmarks.harness import Row, show
from benchmarks.real_graphs import DATA, read
from benchmarks.scoring import Score, pages_among, read_episodes, score
from graphtide.consumers.demo.traffic import DAY, START, Connections, Plant, Traffic
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.events import GraphFailed, StepClosed
from graphtide.models.anomalies.tuning import DETECTORS
from graphtide.stream.edges import EDGE_COLUMNS, Decoded
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND

HELD_OUT = 898_473_600  # Monday 22 June 1998. The defaults were chosen on the weeks before it.
BLIZZARD = date(2013, 2, 8), date(2013, 2, 9)
_PAIR = ["time", "source", "target"]


@dataclass(frozen=True)
class Outcome:
    alerts: list[Alert]  # those that fire
    steps: list[StepClosed]

    @property
    def pages(self) -> list[Alert]:
        return [alert for alert in self.alerts if alert.severity == "critical"]


def replay(chunks: Iterable[Decoded], **sections: dict[str, Any]) -> Outcome:
    pipeline, outcome = Replay(Settings.model_validate(sections)), Outcome([], [])
    for event in chain(pipeline.feed(chunks), _finished(pipeline)):
        if isinstance(event, GraphFailed):
            raise RuntimeError(event.reason)
        if isinstance(event, StepClosed):
            outcome.steps.append(event)
        elif isinstance(event, Alert) and event.status == "firing":
            outcome.alerts.append(event)
    return outcome


def _finished(pipeline: Replay) -> Iterator[object]:
    """Put off until the graphs exist."""
    yield from pipeline.finish()


class Figures(NamedTuple):
    pages: Score
    auc: float  # of the edge scores, with one sample for each pair and minute


class Darpa:
    """The labelled attacks. Only this class reads the labels."""

    def __init__(self, data: Path) -> None:
        self._chunks = read(data / "darpa.csv.gz")
        self._episodes = read_episodes(data / "darpa-attacks.csv.gz")
        ids = csv.ConvertOptions(column_types={"source": pa.string(), "target": pa.string()})
        rows = csv.read_csv(data / "darpa.csv.gz", convert_options=ids)
        self._labels = rows.group_by(_PAIR).aggregate([("label", "max")])

    def figures(self, **sections: dict[str, Any]) -> tuple[Figures, Figures]:
        """For all five weeks, and for the last two."""
        outcome = replay(self._chunks, **sections)
        pages = pages_among(outcome.alerts)
        scored = self._labels.join(_edge_scores(outcome.steps), _PAIR)
        times, labels, scores = (scored[name].to_numpy() for name in ("time", "label_max", "score"))
        late = times >= HELD_OUT
        return (
            Figures(score(pages, self._episodes), _auc(labels == 1, scores)),
            Figures(score(pages, self._episodes, HELD_OUT), _auc(labels[late] == 1, scores[late])),
        )


def _edge_scores(steps: list[StepClosed]) -> pa.Table:
    scored = [(step.time // SECOND, *step.pairs) for step in steps if step.pairs]
    columns = {
        "time": [np.full(len(edges), start) for start, edges, _ in scored],
        "source": [edges.sources for _, edges, _ in scored],
        "target": [edges.targets for _, edges, _ in scored],
        "score": [scores() for _, _, scores in scored],
    }
    return pa.table({name: np.concatenate(parts) for name, parts in columns.items()})


def _auc(attack: Any, scores: Any) -> float:
    attacks = int(attack.sum())
    above = rankdata(scores)[attack].sum() - attacks * (attacks + 1) / 2
    return float(above / attacks / (len(attack) - attacks))


def simulate(minutes: Iterable[Connections], **sections: dict[str, Any]) -> Outcome:
    def chunks() -> Iterator[Decoded]:
        for batch in minutes:
            zeros = np.zeros(len(batch.times), np.int32)
            columns = batch.sources, batch.targets, batch.times * SECOND, zeros + 1.0, zeros > 0
            table = pa.table([*columns, zeros, zeros, zeros == 0], schema=EDGE_COLUMNS)
            yield Decoded(edges={"default": table})

    return replay(chunks(), **sections)


def delays(plant: Plant, alerts: list[Alert]) -> list[int]:
    """How many steps after its start each alert came that names one of the plant's nodes."""
    after = [((int(a.time.timestamp()) - START) // 60 - plant.start, a.node) for a in alerts]
    nodes = {*plant.sources, *plant.targets}
    return [delay for delay, node in after if node in nodes and 0 <= delay < plant.minutes + 60]


def darpa_rows(darpa: Darpa) -> Iterator[Row]:
    for kind in ("bipartite", "directed"):
        both = darpa.figures(graph={"kind": kind})
        for weeks, (pages, auc) in zip(("five weeks", "last two weeks"), both, strict=True):
            yield Row(f"DARPA, {kind}, {weeks}: page F1", pages.f1, "", _told(pages), 0.70)
            yield Row(f"DARPA, {kind}, {weeks}: pair-minute AUC", auc, "", "", 0.96)


def simulated_rows(seeds: int, days: int) -> Iterator[Row]:
    steady = [simulate(Traffic(seed, attacks={}).minutes(days * DAY)) for seed in range(seeds)]
    pages, alerts = sum(len(run.pages) for run in steady), sum(len(run.alerts) for run in steady)
    detail = f"{pages} pages and {alerts - pages} warnings in {seeds} runs of {days} days"
    yield Row(
        "Steady traffic: false pages in four days", 4 * pages / seeds / days, "", detail, None, 1
    )
    found: dict[str, list[list[int]]] = {}
    for traffic in map(Traffic, range(seeds)):
        outcome = simulate(traffic.minutes())
        for plant in traffic.plants:
            found.setdefault(plant.name, []).append(delays(plant, outcome.pages))
    for name, runs in found.items():
        good = sum(len(run) == 1 and run[0] < 10 for run in runs)
        yield Row(
            f"Planted {name}: paged once within ten steps", good, "runs", f"delays {runs}", seeds
        )


def flights_rows(data: Path) -> Iterator[Row]:
    shape = {"step": "6h", "window": "1w"}
    alerts = replay(read(data / "flights.csv.gz"), graph=shape, snapshots={"every": "1d"}).alerts
    during = [alert for alert in alerts if alert.time.date() in BLIZZARD]
    others = [f"{a.time:%d %b} {a.severity} {a.kind}" for a in alerts if a not in during]
    yield Row("Flights: alerts in the blizzard", len(during), "", "steps of 6h", at_least=1)
    yield Row("Flights: other alerts in the year", len(others), "", ", ".join(others))


def medley(detectors: list[str]) -> str:
    """Which of six events, planted in one day, raise an alert with these detectors."""
    traffic = Traffic(attacks={"scan": 600, "flood": 700, "ring": 800})
    branch = np.array([f"branch-{number}" for number in range(36)], dtype=object)
    events = [
        *traffic.plants,
        Plant("trickle", 900, 60, traffic.workstations[:1], traffic.servers[-1:], 1.0),
        Plant("bridge", 1_050, 1, branch[:1].repeat(5), traffic.servers[:1], 1.0),
    ]
    # A branch office that has no edge to the rest, until the bridge.
    traffic.plants = [*events, Plant("branch", 0, DAY, branch[:30], branch[30:], 0.1)]
    minutes = [traffic.minute(minute) for minute in chain(range(1_100), [1_160])]
    alerts = simulate(minutes, alerts={"detectors": detectors}).alerts
    found = [event.name for event in events if min(delays(event, alerts), default=60) < 60]
    outage = any(alert.time.timestamp() >= START + 1_100 * 60 for alert in alerts)
    return ", ".join(found + ["outage"] * outage) or "none"


def detector_row(darpa: Darpa, label: str, detectors: list[str]) -> Row:
    pages, auc = darpa.figures(alerts={"detectors": detectors})[0]
    detail = f"{_told(pages)}; AUC {auc:.3f}; planted: {medley(detectors)}"
    return Row(f"DARPA {label}: page F1", pages.f1, "", detail)


def detector_rows(darpa: Darpa) -> Iterator[Row]:
    """What each detector adds: the figures without it. Then what Colibri-D does alone."""
    for name in DETECTORS:
        yield detector_row(darpa, f"without {name}", [d for d in DETECTORS if d != name])
    yield detector_row(darpa, "with only reconstruction", ["reconstruction"])


def _told(found: Score) -> str:
    return (
        f"precision {found.precision:.2f} of {found.pages} pages, "
        f"recall {found.recall:.2f} of {found.episodes} episodes"
    )


def run(quick: bool, data: Path = DATA, table: bool = False) -> list[Row]:
    """With `table`, also what each detector adds, which replays DARPA once for each."""
    rows = list(simulated_rows(1, 2) if quick else simulated_rows(3, 4))
    if quick or not data.exists():
        return rows
    darpa = Darpa(data)
    return [
        *rows,
        *darpa_rows(darpa),
        *flights_rows(data),
        *(detector_rows(darpa) if table else []),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measures the quality of the alerts.")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real graphs")
    parser.add_argument("--quick", action="store_true", help="only a short simulation")
    options = parser.parse_args()
    if not options.quick and not options.data.exists():
        parser.error(f"{options.data} does not exist")
    show(run(options.quick, options.data, table=True))
