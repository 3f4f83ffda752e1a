"""The files that a replay writes, and the count of what went into them."""

import csv
import io
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import pyarrow as pa

from graphtide.consumers.tracking.events import (
    Event,
    GraphAdvanced,
    GraphFailed,
    Ingested,
    LateEdgesScored,
    StepClosed,
)
from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.stream.escaping import for_csv
from graphtide.stream.files.writing import open_output
from graphtide.stream.records import Alert, Rejected, Snapshot
from graphtide.stream.settings.base import SECOND
from graphtide.stream.wording import counted

_REJECTIONS_SHOWN = 3


class Outputs(ExitStack):
    """With `append`, a resumed replay adds to what the earlier one wrote."""

    def __init__(
        self, folder: Path, edge_scores: bool, append: bool, scores: pa.Schema | None = None
    ) -> None:
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)

        def create(name: str) -> TextIO:
            file = open_output(folder / name, append=append)
            return self.enter_context(io.TextIOWrapper(file, "utf-8", newline=""))

        if scores is not None:  # first, as it may refuse what is there
            from graphtide.consumers.replay.score_file import score_file  # slow to load

            self._rows = self.enter_context(score_file(folder / "scores.parquet", scores, append))
        self._records: dict[type, TextIO] = {
            Alert: create("alerts.jsonl"),
            Snapshot: create("snapshots.jsonl"),
            Rejected: create("rejected.jsonl"),
        }
        self._scores = None
        if edge_scores:
            file = create("edge_scores.csv")
            self._scores = csv.writer(file, lineterminator="\n")
            if not file.tell():
                self._scores.writerow(["time", "source", "target", "score"])

    def write(self, event: Event) -> None:
        if isinstance(event, Alert | Snapshot | Rejected):
            self._records[type(event)].write(event.model_dump_json() + "\n")
        elif isinstance(event, ScoreRows):
            self._rows.add(event)
        elif self._scores and isinstance(event, StepClosed | LateEdgesScored) and event.pairs:
            edges, scores = event.pairs
            time = event.time / SECOND if event.time % SECOND else event.time // SECOND
            self._scores.writerows(
                (time, for_csv(source), for_csv(target), score)
                for source, target, score in zip(
                    edges.sources, edges.targets, scores().scores.tolist(), strict=True
                )
            )


class Tally:
    def __init__(self) -> None:
        self.edges = self.late = self.steps = self.snapshots = 0
        self.passed_over = 0
        self.incidents: set[str] = set()  # each has up to three records
        self.latest = 0.0  # the most seconds that an edge was late by
        self.rejections: Counter[str] = Counter()
        self.first_rejections: list[Rejected] = []
        self.failures: dict[str, str] = {}

    def count(self, event: Event) -> None:
        match event:
            case StepClosed():
                self.steps += bool(event.events)
            case Ingested():
                self.edges += event.edges
                self.passed_over += event.passed_over
            case GraphAdvanced():
                self.late += event.late
                if event.lateness is not None:
                    self.latest = max(self.latest, float(event.lateness.max()))
            case Alert():
                self.incidents.add(event.id)
            case Snapshot():
                self.snapshots += 1
            case Rejected():
                self.rejections[event.code] += 1
                if len(self.first_rejections) < _REJECTIONS_SHOWN:
                    self.first_rejections.append(event)
            case GraphFailed():
                self.failures[event.graph] = event.reason

    def summary(self) -> str:
        codes = ", ".join(f"{code} {count:,}" for code, count in self.rejections.most_common())
        return (
            f"Replayed {counted(self.edges, 'edge')} in {counted(self.steps, 'step')}: "
            f"{counted(len(self.incidents), 'incident')}, {counted(self.snapshots, 'snapshot')}, "
            f"{self.rejections.total():,} rejected"
            + (f" ({codes})" if codes else "")
            + (f", {self.passed_over:,} passed over" if self.passed_over else "")
        )
