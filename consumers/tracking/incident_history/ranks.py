"""Centrality and watched ranks over time, from one graph's snapshots."""

import json
from typing import Any, NamedTuple

from graphtide.consumers.tracking.incident_history.series import Series
from graphtide.models.state import State
from graphtide.stream.records import Snapshot

TOP_PER_SIDE = 10
MOST_WATCHED = 20

# A node and its side, or for a pair two of each.
Key = tuple[str | None, ...]
Places = dict[Key, tuple[float | None, int | None]]


class Ranks(NamedTuple):
    time: float  # Unix milliseconds
    central: Places
    watched: Places


def _later(_: Ranks, later: Ranks) -> Ranks:
    return later


class RankSeries:
    def __init__(self) -> None:
        self._series: Series[Ranks] = Series(_later, newest=60, older=180)

    def add(self, snapshot: Snapshot) -> None:
        standing = _standing(snapshot)
        newest = self._series.newest
        if not newest or standing.time > newest[-1].time:
            self._series.append(standing)
        elif standing.time == newest[-1].time:
            newest[-1] = standing

    def drop_after(self, time: int) -> None:
        self._series.drop_latest(lambda standing: standing.time > time)

    def forget(self, name: str) -> None:
        def without(places: Places) -> Places:
            return {key: place for key, place in places.items() if name not in key[::2]}

        points = [Ranks(time, *map(without, places)) for time, *places in self.points()]
        self._series.restore(self._series.state(), points)

    def points(self) -> list[Ranks]:
        return self._series.points()

    def state(self) -> State:
        points = [
            [time, [*central.items()], [*watched.items()]]
            for time, central, watched in self.points()
        ]
        return {"series": self._series.state(), "points": json.dumps(points)}

    def restore(self, state: State) -> None:
        points = [
            Ranks(time, *({tuple(key): tuple(at) for key, at in items} for items in places))
            for time, *places in json.loads(state["points"])
        ]
        self._series.restore(state["series"], points)


def lines(standings: list[Ranks]) -> dict[str, Any]:
    """A line back through time for each node and pair of the latest standing.

    `firsts` has who led each side at each time, for graphs whose leaders keep changing.
    """

    def follow(history: list[Places]) -> list[dict[str, Any]]:
        return [
            {
                **dict(zip(("node", "side", "to", "to_side"), key, strict=False)),
                "score": [places.get(key, (None, None))[0] for places in history],
                "rank": [places.get(key, (None, None))[1] for places in history],
            }
            for key in (history[-1] if history else ())
        ]

    sides = dict.fromkeys(side for last in standings[-1:] for _, side in last.central)
    return {
        "time": [standing.time for standing in standings],
        "central": follow([standing.central for standing in standings]),
        "firsts": {
            side or "": [_first(standing.central, side) for standing in standings] for side in sides
        },
        "watched": follow([standing.watched for standing in standings]),
    }


def _first(central: Places, side: str | None) -> dict[str, Any] | None:
    for (node, own_side), (score, rank) in central.items():
        if rank == 1 and own_side == side:
            return {"node": node, "score": score}
    return None


def _standing(snapshot: Snapshot) -> Ranks:
    central: Places = {
        (entry.node, entry.side): (entry.score, entry.rank)
        for entry in snapshot.centrality
        if entry.rank <= TOP_PER_SIDE
    }
    watched: Places = {
        (entry.node, entry.side): (entry.score, entry.rank)
        for entry in snapshot.proximity[:MOST_WATCHED]
    }
    for pair in snapshot.pairs[:MOST_WATCHED]:
        watched[pair.source, pair.source_side, pair.target, pair.target_side] = (
            pair.score,
            pair.rank,
        )
    return Ranks(snapshot.time.timestamp() * 1000, central, watched)
