"""What the baselines remember of each node and pair, copied for queries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from graphtide.models.anomalies.baselines import wording
from graphtide.models.anomalies.baselines.clock import SPAN_STEPS
from graphtide.models.anomalies.baselines.gauge import FrozenGauge
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, History
from graphtide.models.anomalies.baselines.kernels.history import pair_key
from graphtide.models.anomalies.baselines.roster import FrozenRoster
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.view import Kind, Node

Measure = Literal["weight", "partners"]


class Measured(NamedTuple):
    gauge: FrozenGauge
    since: int  # the first step that its detector saw


class Level(NamedTuple):
    """One measure of a node, as its detector saw it in the node's last step with edges."""

    measure: Measure
    role: int
    step: int
    steps: int  # the span
    observed: float
    usual: float | None  # None while the node is new
    text: str


@dataclass(frozen=True, eq=False)
class FrozenBaselines:
    """It never changes, so threads may share it."""

    kind: Kind
    names: IdTable
    ends: FrozenRoster
    pairs: FrozenRoster
    measures: dict[Measure, Measured]
    spans: list[tuple[int, str]]  # in steps and in words
    unit_name: str | None
    typical_weight: float

    @classmethod
    def of(cls, history: History, measures: dict[Measure, Measured]) -> "FrozenBaselines":
        return cls(
            history.kind,
            history.ends.names.freeze(),
            history.ends.freeze(),
            history.pairs.freeze(),
            measures,
            [(int(steps), history.clock.span(int(steps))) for steps in SPAN_STEPS],
            history.unit_name,
            history.typical_weight,
        )

    def first_step(self, source: str, target: str) -> int | None:
        """The pair's first step with an edge; None if it is not remembered."""
        if self.kind == "undirected":
            source, target = sorted((source, target))
        target_role = SOURCE if self.kind == "undirected" else TARGET
        slots = [self._slot(source, SOURCE), self._slot(target, target_role)]
        if min(slots) < 0:
            return None
        slot = self.pairs.find(pair_key(*map(int, self.ends.serials[slots])))
        return None if slot < 0 else int(self.pairs.first_steps[slot])

    def levels(self, node: Node) -> Iterator[Level]:
        roles = {"source": [SOURCE], "target": [TARGET], None: [SOURCE, TARGET]}[node.side]
        for role in roles:
            if (slot := self._slot(node.id, role)) >= 0:
                yield from self._levels(node.id, role, slot)

    def _slot(self, name: str, role: int) -> int:
        number = self.names.get(name)
        return -1 if number is None else self.ends.find(2 * number + role)

    def _levels(self, name: str, role: int, slot: int) -> Iterator[Level]:
        step, experience = int(self.ends.last_steps[slot]), self.ends.experience[slot]
        for measure, (gauge, since) in self.measures.items():
            if step < since:
                continue
            figures = zip(self.spans, *gauge.read(slot, step), strict=True)
            for (steps, span), observed, usual, set_aside in figures:
                deed = self._deed(measure, role == SOURCE, observed)
                is_count = measure == "partners" or self.typical_weight == 1
                before = wording.Usual(usual, "it", not experience, is_count, set_aside=set_aside)
                text = f"{name} {deed} in {span}; {before}"
                known = usual if usual or experience else None
                yield Level(measure, role, step, steps, observed, known, text)

    def _deed(self, measure: Measure, is_source: bool, observed: float) -> str:
        if measure == "partners":
            return wording.reach_in_words(self.kind, is_source, observed)
        amount = wording.weight_in_words(observed, self.unit_name, self.typical_weight)
        return f"{wording.verb(self.kind, is_source)} {amount}"
