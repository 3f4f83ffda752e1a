"""What the baselines remember of each node and pair, copied for queries."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

from graphtide.models.anomalies.age import SLOW, SPAN_STEPS, WarmUp
from graphtide.models.anomalies.baselines import Baselines, as_stored
from graphtide.models.anomalies.history import History, pair_key
from graphtide.models.anomalies.slots import SOURCE, TARGET
from graphtide.models.anomalies.summaries import Usual, Voice
from graphtide.models.graph.view import Node

Measure = Literal["weight", "partners"]  # names of features


class Level(NamedTuple):
    """One measure of a node, as its detector saw it in the node's last step with edges."""

    measure: Measure
    role: int
    step: int
    steps: int  # the span
    observed: float
    usual: float | None  # None while the node is new
    text: str


class FrozenBaselines:
    """It never changes, so threads may share it."""

    def __init__(self, history: History, of_ends: Baselines, warm_up: WarmUp) -> None:
        self._voice, self._names = Voice.of(history), history.ends.names.freeze()
        self._ends, self._pairs = history.ends.freeze(), history.pairs.freeze()
        self._excluded = of_ends.excluded.freeze()
        self._measures = [
            (measure, feature, column, since, of_ends.copy_of(column))
            for measure in get_args(Measure)
            for column, feature in enumerate(of_ends.features)
            if feature.name == measure
            if (since := warm_up.first_step(feature.detector)) is not None
        ]

    def first_step(self, source: str, target: str) -> int | None:
        """The pair's first step with an edge; None if it is not remembered."""
        is_undirected = self._voice.kind == "undirected"
        if is_undirected:
            source, target = sorted((source, target))
        slots = [
            self._slot(source, SOURCE),
            self._slot(target, SOURCE if is_undirected else TARGET),
        ]
        if min(slots) < 0:
            return None
        slot = self._pairs.find(pair_key(*self._ends.facts["serial"][slots].tolist()))
        return None if slot < 0 else int(self._pairs.facts[slot]["first_step"])

    def levels(self, node: Node) -> Iterator[Level]:
        roles = {"source": [SOURCE], "target": [TARGET], None: [SOURCE, TARGET]}[node.side]
        for role in roles:
            if (slot := self._slot(node.id, role)) >= 0:
                yield from self._levels(node.id, role, slot)

    def _slot(self, name: str, role: int) -> int:
        number = self._names.get(name)
        return -1 if number is None else self._ends.find(2 * number + role)

    def _levels(self, name: str, role: int, slot: int) -> Iterator[Level]:
        facts, voice = self._ends.facts[slot], self._voice
        step, is_new = int(facts["last_step"]), not facts["experience"]
        for measure, feature, column, since, table in self._measures:
            if step < since:
                continue
            sums, usual_highs = (list(map(as_stored, part)) for part in table[slot].reshape(2, -1))
            left = self._excluded.left(slot, column, step).tolist()
            excluded = self._excluded.earlier_highs(slot, column, step).tolist()
            for span in range(SLOW):
                steps, observed = int(SPAN_STEPS[span]), sums[span] + left[span]
                usual, deed = usual_highs[span], voice.deed(feature.says, role, observed)
                words = Usual(usual, "it", is_new, voice.is_count(feature), excluded=excluded[span])
                text = f"{name} {deed} in {voice.span(steps)}; {words}"
                known = usual if usual or not is_new else None
                yield Level(measure, role, step, steps, observed, known, text)
