"""This process's throughput and lag over the last minutes of the wall clock."""

from typing import Any

from graphtide.consumers.events import Lag

SLOT_SECONDS = 2
SLOTS = 300


class Flow:
    def __init__(self, now: float) -> None:
        self._first = _slot(now)
        self._edges: dict[int, int] = {}
        self._lags: dict[int, int] = {}
        self._lag_by_stage: dict[str, int] = {}

    def count(self, edges: int, now: float) -> None:
        slot = _slot(now)
        _put(self._edges, slot, self._edges.get(slot, 0) + edges)

    def note_lag(self, lag: Lag, now: float) -> None:
        self._lag_by_stage[lag.stage] = sum(lag.records.values())
        _put(self._lags, _slot(now), sum(self._lag_by_stage.values()))

    def view(self, now: float) -> dict[str, Any]:
        """The slots that are complete. Lag is null in one in which no stage told its own."""
        slots = range(max(self._first, _slot(now) - SLOTS), _slot(now))
        return {
            "time": [slot * SLOT_SECONDS * 1000 for slot in slots],
            "rate": [self._edges.get(slot, 0) / SLOT_SECONDS for slot in slots],
            "lag": [self._lags.get(slot) for slot in slots],
            "lag_by_stage": dict(self._lag_by_stage),
        }


def _slot(now: float) -> int:
    return int(now // SLOT_SECONDS)


def _put(values: dict[int, int], slot: int, value: int) -> None:
    values[slot] = value
    if len(values) > SLOTS + 1:
        del values[next(iter(values))]
