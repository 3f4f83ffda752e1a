"""Shifts in standing: a watched node's rank, a watched pair's proximity, or a new leader."""

import math
from ast import literal_eval
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import HALF_LIFE
from graphtide.models.anomalies.history import History
from graphtide.models.anomalies.muting import MutedEdges, Muting
from graphtide.models.anomalies.patterns.pattern import Pattern
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING, for_ranking, rounded
from graphtide.models.anomalies.signals import Signal
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.graph.frozen_edges import FrozenEdges
from graphtide.models.graph.view import Node, Side
from graphtide.models.proximity.standings import Ranked, Standings
from graphtide.models.state import Stored

FLOOR = math.log(2.5)  # a watched figure must move by this factor, at least, to be critical
MARGIN = 2.0  # and by this many times its usual largest move
FOLLOW = 0.2  # how fast the level that a move is measured from follows the figure
RANK_PRIOR = 3  # so that swapping first and second place is not sharp
CREEP = 0.1  # what a move that stands out adds to the usual largest
MIN_READINGS = 10
LEADER_FLOOR = 5.0
MAX_LEADERS = 4_096
LEAST_EDGES = 10  # that a new leader's new partners must bring
_NOISE = 1e-6  # sums differ in their last bits after a restore, which must break no tie
_OTHER_SIDE: dict[Side | None, Side | None] = {"source": "target", "target": "source", None: None}


@dataclass(slots=True)
class Series:
    """The standing of one watched node or pair."""

    level: list[float]  # lately, if known: its score, its rank, its score in even shares, a share
    largest: list[float]  # its usual largest move, in score and in rank, as logarithms
    readings: int
    hour: int

    def move_to(self, now: list[float], hour: int, guard: bool) -> float:
        """The strength of the move from the recent level."""
        (score, rank, shares, share), (old_score, old_rank, old_shares, old_share) = now, self.level
        # A score far below an even share is noise, and one that new nodes dilute has not moved.
        change = math.log((score + 0.1 * share) / (old_score + 0.1 * old_share))
        diluted = math.log((shares + 0.1) / (old_shares + 0.1))
        moves = (
            min(abs(change), abs(diluted)) if change * diluted > 0 else 0.0,
            abs(math.log((rank + RANK_PRIOR) / (old_rank + RANK_PRIOR))),
        )
        largest = [move * 0.5 ** ((hour - self.hour) / HALF_LIFE) for move in self.largest]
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
        self.readings, self.hour = self.readings + 1, hour
        return strength


class Shifts(Pattern):
    _series: Stored[dict[str, Series]]
    _leaders: Stored[dict[str, float]]  # the fading high of each node that has led
    _cutoffs: Stored[dict[str, float]]  # by side, the last score of the previous list
    _listed: Stored[int | None] = None  # the step of that list
    _thresholds: Stored[Thresholds]

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._graph = history.graph
        self._series, self._leaders, self._cutoffs = {}, {}, {}
        self._thresholds = Thresholds(self._age, 1, LEADER_FLOOR, bulk=0.9)

    def find_in_standings(
        self, standings: Standings, muted: Sequence[MutedEdges], floor: float
    ) -> list[Signal]:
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
            series = self._series.setdefault(key, Series(now, [0.0, 0.0], 0, self._age.hour))
            lately = series.level = series.level or now
            strength = series.move_to(now, self._age.hour, guard=math.isfinite(floor))
            if strength >= floor:
                signals.append(_watched(node, other, strength, now, lately))
        if standings.centrality:
            mutes = [each.muting for each in muted]
            signals += self._new_leaders(standings.centrality, mutes, floor)
        return signals

    def forget_standings(self) -> None:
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
            strength = ratio / self._thresholds.observe(ratio)
            ready = self._thresholds.hours >= MIN_READINGS
            has_risen = ready and strength >= floor and ratio > LEAST_RATIO
            if has_risen and (partners := self._behind(entry.node, mutes)):
                signals.append(self._of_leader(entry, strength, usual, partners))
            highs[key], cutoffs[side] = max(highs.pop(key, 0.0), score), score
        self._leaders, self._cutoffs = dict(list(highs.items())[-MAX_LEADERS:]), cutoffs
        self._listed = self._graph.step
        return signals

    def _behind(self, node: Node, mutes: Sequence[Muting]) -> list[str]:
        """Who made it rise since the last list. Without them there is nothing to act on."""
        if self._listed is None:
            return []
        typical = self._history.typical_weight
        return _new_partners(self._graph.freeze(), node, self._listed, typical, mutes)

    def _of_leader(
        self, entry: Ranked, strength: float, usual: float, partners: list[str]
    ) -> Signal:
        node, score = entry.node, rounded(entry.score)
        steps = (self._graph.step or 0) - (self._listed or 0)
        describe = partial(
            summaries.of_new_leader, self._history, node, entry.rank, score, usual, partners, steps
        )
        named = tuple(Node(name, _OTHER_SIDE[node.side]) for name in partners[: summaries.NAMED])
        return Signal(
            "centrality_shift", node, strength, score, usual, 1, describe,
            others=named, watched=(node, None), may_page=False,
        )  # fmt: skip


def _watched(
    node: Node, other: Node | None, strength: float, now: list[float], lately: list[float]
) -> Signal:
    kind, others = ("proximity_shift", (other,)) if other else ("centrality_shift", ())
    describe = partial(summaries.of_shift, node, other, now, lately)
    figures = strength, now[0], lately[0], 1
    return Signal(kind, node, *figures, describe, others=others, watched=(node, other))


def _new_partners(
    edges: FrozenEdges, node: Node, since: int, typical_weight: float, mutes: Sequence[Muting]
) -> list[str]:
    """Those whose edges with the node began after the step `since`, the heaviest first.

    There are none unless they bring half of its weight, and that of ten edges. Other rises come
    from edges that expire, or from two nodes that answer only each other and so trap the walk.
    """
    *outward, partners = edges.partners(node)  # in a directed graph only what arrives counts
    ignored = {node.id} if node.side is None else set()
    for out in outward:  # the one that gets most of its weight only hands its own score back
        ignored.update(out.ids[out.weights > (0.5 + _NOISE) * out.weights.sum()])
    is_new = partners.first_steps > since
    weights = for_ranking(partners.weights[is_new]).tolist()
    found = sorted(
        (-weight, name)
        for name, weight in zip(partners.ids[is_new].tolist(), weights, strict=True)
        if name not in ignored and not any(muting.covers(name) for muting in mutes)
    )
    weight = -sum(weight for weight, _ in found)
    least = max(LEAST_EDGES * typical_weight, partners.weights.sum() / 2)
    return [name for _, name in found] if weight >= least * (1 - _NOISE) else []
