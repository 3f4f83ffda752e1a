"""Brings the stored state of a graph from an earlier release's format to the present one."""

import numpy as np

from graphtide.models.graph.additions import Additions
from graphtide.models.graph.tombstones import Tombstones
from graphtide.models.graph.totals import UNKNOWN_STEP
from graphtide.models.state import State
from graphtide.stream.checkpoints.format import FORMAT
from graphtide.stream.event_clock import EventClock


def upgrade(graph: State, step_length: int) -> None:
    """In place. Before format 6, a graph did not state its format."""
    if "format" in graph:
        return
    if "clock" not in graph:
        _from_1_to_5(graph, step_length)
    _from_5_to_6(graph)
    graph["format"] = FORMAT


def _from_1_to_5(graph: State, step_length: int) -> None:
    """The detectors and the casebook make up for what they lack as they are restored."""
    last_closed = (graph["watermark"] or 0) * step_length - 1
    front = int(graph["open"]["time"].max(initial=last_closed))  # it believed every time
    graph["clock"] = EventClock(1, 1, 1).state() | {"front": [front, 0], "leaps": []}
    graph["has_arrived"] = False
    graph["engine"]["graph"]["first_steps"] = UNKNOWN_STEP
    graph["engine"]["mutes"] = {"mutes": []}


def _from_5_to_6(graph: State) -> None:
    clock = graph["clock"]
    front, clock["moved_at"] = clock.pop("front")
    leaps = [
        {"origin": front, "start": time, "lead": 1, "partitions": [partition]}
        for partition, time, _ in sorted(clock["leaps"], key=lambda leap: leap[1])[-1:]
        if time > front
    ]
    newest = max([front, *(leap["start"] for leap in leaps)])
    clock["leaps"] = {"newest": newest, "leaps": leaps}
    graph["fallbacks"], graph["parked"] = [], {}
    graph["engine"]["alerts"]["attempt"] = 0

    stored = graph["engine"]["graph"]
    stored["tombstones"], totals = Tombstones().state(), stored["totals"]
    _, additions = Additions().state()
    if "sizes" in totals:  # a window, whose sums now count as of their steps' starts
        rows = len(totals["weights"])
        steps, places = np.unique(totals["steps"], return_inverse=True)
        counts = np.bincount(places, totals["sizes"], len(steps)).astype(np.int64)
        stored["totals"] = additions | totals
        stored["totals"] |= {
            "event_counts": np.column_stack((steps, counts)),
            "counts": np.ones(rows, np.uint8),
            "times": np.zeros(rows, np.uint8),
        }
    else:
        totals["additions"] = additions | {"rows": np.zeros(0, np.int32)}
