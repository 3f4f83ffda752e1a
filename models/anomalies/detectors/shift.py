"""Shifts in standing: a watched node's rank, a watched pair's proximity, or a new leader.

This detector reads rankings rather than edges, so it runs after the graph has taken the step.
"""

import math
from ast import literal_eval
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import HALF_LIFE
from graphtide.models.anomalies.baselines.history import History
from graphtide.models.anomalies.baselines.wording import listed
from graphtide.models.anomalies.detectors.base import Signal
from graphtide.models.anomalies.detectors.new_partners import new_partners
from graphtide.models.anomalies.muting import Muting
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING, figure, rounded
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node, Side
from graphtide.models.proximity.standings import Ranked, Standings
from graphtide.models.state import State

FLOOR = math.log(2.5)  # a watched figure must move by this factor, at least, to be critical
MARGIN = 2.0  # and by this many times its usual largest move
FOLLOW = 0.2  # how fast the level that a move is measured from follows the figure
RANK_PAD = 3  # so that swapping first and second place is not sharp
CREEP = 0.1  # what a flagged move adds to the usual largest
MIN_READINGS = 10
LEADER_FLOOR = 5.0
MAX_LEADERS = 4_096
NAMED = 3  # of a new leader's partners, in its summary
_OTHER_SIDE: dict[Side | None, Side | None] = {"source": "target", "target": "source", None: None}


@dataclass(slots=True)
class Series:
    """The standing of one watched node or pair."""

    level: list[float]  # lately, if known: its score, its rank, its score in even shares, a share
    largest: list[float]  # its usual largest move, in score and in rank, as logarithms
    readings: int
    period: int

    def move_to(self, now: list[float], period: int, guard: bool) -> float:
        """The strength of the move from the recent level."""
        (score, rank, shares, share), (old_score, old_rank, old_shares, old_share) = now, self.level
        # A score far below an even share is noise, and one that new nodes dilute has not moved.
        change = math.log((score + 0.1 * share) / (old_score + 0.1 * old_share))
        diluted = math.log((shares + 0.1) / (old_shares + 0.1))
        moves = (
            min(abs(change), abs(diluted)) if change * diluted > 0 else 0.0,
            abs(math.log((rank + RANK_PAD) / (old_rank + RANK_PAD))),
        )
        largest = [move * 0.5 ** ((period - self.period) / HALF_LIFE) for move in self.largest]
        by_score, by_rank = (moves[i] / max(FLOOR, MARGIN * largest[i]) for i in range(2))
        # Among near ties a rank moves far for no reason, so the score must move a little too.
        strength = max(by_score, min(by_rank, 3 * by_score)) * (self.readings >= MIN_READINGS)
        if guard and strength >= WARNING:
            # Start again from the new level, so that one move is not learnt as it fades.
            self.level, self.largest = now, [move + CREEP for move in largest]
        else:
            self.level = [
                old + FOLLOW * (new - old) for old, new in zip(self.level, now, strict=True)
            ]
            self.largest = list(map(max, largest, moves))
        self.readings, self.period = self.readings + 1, period
        return strength


class Shifts:
    def __init__(self, history: History, graph: Graph) -> None:
        self._history, self._clock, self._graph = history, history.clock, graph
        self._series: dict[str, Series] = {}
        self._leaders: dict[str, float] = {}  # the fading high of each node that has led
        self._cutoffs: dict[str, float] = {}  # by side, the last score of the previous list
        self._listed: int | None = None  # the step of that list
        self._calibration = Calibration(self._clock, 1, LEADER_FLOOR, bulk=0.9)

    def score(self, standings: Standings, mutes: Sequence[Muting], floor: float) -> list[Signal]:
        """Score the standings, then learn them."""
        earlier, self._series = self._series, {}
        signals, nodes = [], self._graph.node_count
        watched = [(entry, entry.node, None) for entry in standings.nodes]
        for entry, node, other in watched + [(p, p.source, p.target) for p in standings.pairs]:
            key = repr((*node, *(other or ())))
            if key in earlier:
                self._series[key] = earlier[key]
            if entry.score is None or entry.rank is None:
                continue
            now = [rounded(entry.score), entry.rank, rounded(entry.score) * nodes, 1 / nodes]
            series = self._series.setdefault(key, Series(now, [0.0, 0.0], 0, self._clock.period))
            lately = series.level = series.level or now
            strength = series.move_to(now, self._clock.period, guard=math.isfinite(floor))
            if strength >= floor:
                signals.append(_watched(node, other, strength, now, lately))
        if standings.centrality:
            signals += self._new_leaders(standings.centrality, mutes, floor)
        return signals

    def forget_levels(self) -> None:
        """The next standings are taken as they are. How far each usually moves stays known."""
        self._cutoffs = {}
        for series in self._series.values():
            series.level = []

    def forget(self, name: str) -> None:
        for by_key in (self._series, self._leaders):
            for key in [key for key in by_key if name in literal_eval(key)[::2]]:
                del by_key[key]

    def _new_leaders(
        self, leaders: list[Ranked], mutes: Sequence[Muting], floor: float
    ) -> list[Signal]:
        """Nodes far more central than they ever were, or than the last list's last."""
        signals = []
        fade = 0.5 ** (1 / HALF_LIFE)
        highs = {key: high * fade for key, high in self._leaders.items()}
        cutoffs: dict[str, float] = {}
        for entry in leaders:
            key, side, score = repr(tuple(entry.node)), entry.node.side or "", rounded(entry.score)
            usual = max(highs.get(key, 0.0), self._cutoffs.get(side, math.inf))
            ratio = score / usual if usual else 0.0
            strength = ratio / self._calibration.observe(ratio)
            ready = self._calibration.periods >= MIN_READINGS
            has_risen = ready and strength >= floor and ratio > LEAST_RATIO
            if has_risen and (partners := self._behind(entry.node, mutes)):
                cause = self._cause(entry.node, partners)
                text = (
                    f"{entry.node.id} rose to rank {entry.rank} by centrality, to "
                    f"{figure(score)} from at most {figure(usual)}, {cause}"
                )
                far = _OTHER_SIDE[entry.node.side]
                named = tuple(Node(name, far) for name in partners[:NAMED])
                signal = Signal(
                    "centrality_shift", entry.node, strength, score, usual, 1, text, others=named
                )
                signals.append(signal.about(entry.node, None).as_warning())
            highs[key], cutoffs[side] = max(highs.pop(key, 0.0), score), score
        self._leaders, self._cutoffs = dict(list(highs.items())[-MAX_LEADERS:]), cutoffs
        self._listed = self._graph.step
        return signals

    def _behind(self, node: Node, mutes: Sequence[Muting]) -> list[str]:
        """Who made it rise since the last list. Without them there is nothing to act on."""
        if self._listed is None:
            return []
        typical = self._history.typical_weight
        return new_partners(self._graph.freeze(), node, self._listed, typical, mutes)

    def _cause(self, node: Node, partners: list[str]) -> str:
        who = listed(partners[:NAMED], len(partners))
        if self._graph.kind == "undirected":
            deed = f"it began to meet {who}"
        elif node.side == "source":
            deed = f"it began to send to {who}"
        else:
            deed = f"{who} began to send to it"
        steps = (self._graph.step or 0) - (self._listed or 0)
        return f"as {deed} in the last {self._clock.duration(steps)}"

    def state(self) -> State:
        return {
            "series": {key: asdict(series) for key, series in self._series.items()},
            "leaders": list(map(list, self._leaders.items())),
            "cutoffs": self._cutoffs,
            "listed": self._listed,
            "calibration": self._calibration.state(),
        }

    def restore(self, state: State) -> None:
        self._series = {key: Series(**fields) for key, fields in state["series"].items()}
        self._leaders, self._cutoffs = dict(state["leaders"]), state["cutoffs"]
        self._listed = state.get("listed")
        self._calibration.restore(state["calibration"])


def _watched(
    node: Node, other: Node | None, strength: float, now: list[float], lately: list[float]
) -> Signal:
    kind, what = "centrality_shift", f"The centrality of {node.id}"
    if other:
        kind, what = "proximity_shift", f"The proximity from {node.id} to {other.id}"
    text = (
        f"{what} {'rose' if now[0] > lately[0] else 'fell'} to {figure(now[0])}, "
        f"rank {now[1]:,}; lately it was {figure(lately[0])}, rank {round(lately[1]):,}"
    )
    others = (other,) if other else ()
    return Signal(kind, node, strength, now[0], lately[0], 1, text, None, others).about(node, other)
