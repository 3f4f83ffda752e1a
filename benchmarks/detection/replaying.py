"""Runs the pipeline of `graphtide replay` in this process."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.events import Event, GraphFailed, StepClosed
from graphtide.stream.edges import Decoded
from graphtide.stream.files import read_edges
from graphtide.stream.records import Alert

Detectors = tuple[str, ...] | None  # None for the default


@dataclass(frozen=True)
class Outcome:
    alerts: list[Alert]  # those that fire
    steps: list[StepClosed]

    @property
    def pages(self) -> list[Alert]:
        return [alert for alert in self.alerts if alert.severity == "critical"]


def edges_in(path: Path, weighted: bool) -> list[Decoded]:
    """Only times, ends and weights, so that no other column can reach a detector."""
    weight = {"weight": "weight"} if weighted else {"ignore_weight": True}
    settings = Settings.model_validate({"input": {"graph": "", "op": "", **weight}})
    chunks = list(read_edges(path, settings.input, settings.limits, now=time.time_ns() // 1_000))
    if rejected := [row for chunk in chunks for row in chunk.rejected]:
        raise ValueError(f"{path} has a row that cannot be read: {rejected[0].reason}")
    return chunks


def settings_for(kind: str, step: int, detectors: Detectors = None) -> Settings:
    """`step` is in seconds."""
    alerts = {} if detectors is None else {"detectors": detectors}
    return Settings.model_validate({"graph": {"kind": kind, "step": f"{step}s"}, "alerts": alerts})


def replay(chunks: Iterable[Decoded], **sections: dict[str, Any]) -> Outcome:
    return to_the_end(Replay(Settings.model_validate(sections)), chunks)


def to_the_end(pipeline: Replay, chunks: Iterable[Decoded]) -> Outcome:
    def events() -> Iterator[Event]:
        yield from pipeline.feed(chunks)
        yield from pipeline.finish()  # only now do the graphs exist

    return outcome_of(events())


def outcome_of(events: Iterable[Event]) -> Outcome:
    outcome = Outcome([], [])
    for event in events:
        if isinstance(event, GraphFailed):
            raise RuntimeError(event.reason)
        if isinstance(event, StepClosed):
            outcome.steps.append(event)
        elif isinstance(event, Alert) and event.status == "firing":
            outcome.alerts.append(event)
    return outcome
