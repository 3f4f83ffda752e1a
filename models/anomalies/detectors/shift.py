"""Shifts in standing: a watched node's rank, a watched pair's proximity, or a new leader.

This detector reads rankings rather than edges, so it runs after the graph has taken the step.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import HALF_LIFE, Clock
from graphtide.models.anomalies.detectors.base import Signal
from graphtide.models.anomalies.scale import WARNING, figure, rounded
from graphtide.models.graph.view import Node
from graphtide.models.proximity.standings import Ranked, Standings
from graphtide.models.state import State

FLOOR = math.log(2.5)  # a watched figure must move by this factor, at least, to be critical
MARGIN = 2.0  # and by this many times its usual largest move
FOLLOW = 0.2  # how fast the level that a move is measured from follows the figure
RANK_PAD = 3  # so that swapping first and second place is not sharp
MIN_READINGS = 10
LEADER_FLOOR = 5.0
MAX_LEADERS = 4_096


class Shifts:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._series: dict[str, list[float]] = {}  # log level, largest move, readings, period
        self._leaders: dict[str, float] = {}  # the fading high of each node that has led
        self._cutoffs: dict[str, float] = {}  # by side, the last score of the previous list
        self._calibration = Calibration(clock, 1, LEADER_FLOOR, bulk=0.9)

    def score(self, standings: Standings, nodes: int, floor: float) -> list[Signal]:
        """Score the standings in a graph of so many nodes, then learn them."""
        earlier, self._series = self._series, {}
        signals = []
        watched = [(entry, entry.node, None) for entry in standings.nodes]
        for entry, node, other in watched + [(p, p.source, p.target) for p in standings.pairs]:
            # Scores are taken as multiples of an even share, which a growing graph dilutes.
            score, moves = rounded(entry.score or 0), {}
            for measure, value in (("score", score * nodes + 0.1), ("rank", entry.rank or 0)):
                key = repr((measure, *node, *(other or ())))
                if key in earlier:
                    self._series[key] = earlier[key]
                if entry.score is not None:
                    moves[measure] = self._move(key, value + RANK_PAD * (measure == "rank"), floor)
            # Among near ties a rank moves far for no reason, so the score must move a little too.
            if moves and (by_score := moves["score"][0]) > 0:
                strength = max(by_score, min(moves["rank"][0], 3 * by_score))
                if strength >= floor:
                    usual = max(moves["score"][1] - 0.1, 0) / nodes
                    ranks = entry.rank or 0, max(round(moves["rank"][1]) - RANK_PAD, 1)
                    signals.append(_watched(node, other, strength, (score, usual), ranks))
        if standings.centrality:
            signals += self._new_leaders(standings.centrality, floor)
        return signals

    def _move(self, key: str, value: float, floor: float) -> tuple[float, float]:
        """The strength of the move to `value`, and the level that it moved from."""
        now, period = math.log(value), self._clock.period
        level, largest, readings, then = self._series.get(key, (now, 0.0, 0, period))
        largest *= 0.5 ** ((period - then) / HALF_LIFE)
        move = abs(now - level)
        strength = move / max(FLOOR, MARGIN * largest) if readings >= MIN_READINGS else 0.0
        if strength >= WARNING and math.isfinite(floor):
            # Start again from the new level, so that one move is not learnt as it fades.
            self._series[key] = [now, largest + 0.1, readings + 1, period]
        else:
            followed = level + FOLLOW * (now - level)
            self._series[key] = [followed, max(largest, move), readings + 1, period]
        return strength, math.exp(level)

    def _new_leaders(self, leaders: list[Ranked], floor: float) -> list[Signal]:
        """Nodes far more central than they ever were, or than the last list's last."""
        signals = []
        fade = 0.5 ** (1 / HALF_LIFE)
        highs = {key: high * fade for key, high in self._leaders.items()}
        cutoffs = {}
        for entry in leaders:
            key, side, score = repr(tuple(entry.node)), entry.node.side or "", rounded(entry.score)
            usual = max(highs.get(key, 0.0), self._cutoffs.get(side, math.inf))
            ratio = score / usual if usual else 0.0
            strength = ratio / float(self._calibration.observe(np.array([ratio]))[0])
            if strength >= floor and self._calibration.periods >= MIN_READINGS:
                text = (
                    f"{entry.node.id} rose to rank {entry.rank} by centrality, with "
                    f"{figure(score)}; it used to have at most {figure(usual)}"
                )
                signal = Signal("centrality_shift", entry.node, strength, score, usual, 1, text)
                signals.append(signal.about(entry.node, None).as_warning())
            highs[key], cutoffs[side] = max(highs.pop(key, 0.0), score), score
        self._leaders, self._cutoffs = dict(list(highs.items())[-MAX_LEADERS:]), cutoffs
        return signals

    def state(self) -> State:
        return {
            "series": self._series,
            "leaders": list(map(list, self._leaders.items())),
            "cutoffs": self._cutoffs,
            "calibration": self._calibration.state(),
        }

    def restore(self, state: State) -> None:
        self._series, self._cutoffs = state["series"], state["cutoffs"]
        self._leaders = dict(state["leaders"])
        self._calibration.restore(state["calibration"])


def _watched(
    node: Node,
    other: Node | None,
    strength: float,
    scores: tuple[float, float],
    ranks: tuple[int, int],
) -> Signal:
    kind, what = "centrality_shift", f"The centrality of {node.id}"
    if other:
        kind, what = "proximity_shift", f"The proximity from {node.id} to {other.id}"
    text = (
        f"{what} {'rose' if scores[0] > scores[1] else 'fell'} to {figure(scores[0])}, "
        f"rank {ranks[0]:,}; lately it was {figure(scores[1])}, rank {ranks[1]:,}"
    )
    others = (other,) if other else ()
    return Signal(kind, node, strength, *scores, 1, text, None, others).about(node, other)
