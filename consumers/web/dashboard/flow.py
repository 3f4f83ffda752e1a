"""This process's throughput and lag over the last minutes of the wall clock."""

from typing import Any

from graphtide.consumers.tracking.events import GraphAdvanced, Lag, StepClosed

SLOT_SECONDS = 2
SLOTS = 300


class Flow:
    def __init__(self, now: float) -> None:
        self._first = _slot(now)
        self._accepted: dict[int, int] = {}
        self._stepped: dict[int, int] = {}
        self._lags: dict[int, int] = {}
        self._lag_by_stage: dict[str, int] = {}

    def count(self, event: GraphAdvanced | StepClosed, now: float) -> None:
        counts, edges = (
            (self._stepped, event.events)
            if isinstance(event, StepClosed)
            else (self._accepted, event.accepted)
        )
        _put(counts, _slot(now), counts.get(_slot(now), 0) + edges)

    def note_lag(self, lag: Lag, now: float) -> None:
        self._lag_by_stage[lag.stage] = sum(lag.records.values())
        _put(self._lags, _slot(now), sum(self._lag_by_stage.values()))

    def view(self, now: float) -> dict[str, Any]:
        """The slots that are complete. Lag is null in one in which no stage told its own."""
        slots = range(max(self._first, _slot(now) - SLOTS), _slot(now))
        # A service takes edges in evenly and closes steps in bursts. A replay, which has no lag,
        # does the opposite.
        edges = self._accepted if self._lag_by_stage else self._stepped
        return {
            "time": [slot * SLOT_SECONDS * 1000 for slot in slots],
            "rate": [edges.get(slot, 0) / SLOT_SECONDS for slot in slots],
            "lag": [self._lags.get(slot) for slot in slots],
            "lag_by_stage": dict(self._lag_by_stage),
        }


def _slot(now: float) -> int:
    return int(now // SLOT_SECONDS)


def _put(values: dict[int, int], slot: int, value: int) -> None:
    values[slot] = value
    if len(values) > SLOTS + 1:
        del values[next(iter(values))]
