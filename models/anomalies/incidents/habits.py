"""Tells a change of habit from a run of attacks.

When a new tool is rolled out, one known host after another begins the same mild bursts. The first
of them page. From then on they are one incident of the whole graph. Likewise one host that keeps
having them pages only once.
"""

from graphtide.models.anomalies.baselines.clock import DAY, HOUR, Clock
from graphtide.models.anomalies.baselines.wording import listed
from graphtide.models.anomalies.detectors.base import Signal
from graphtide.models.anomalies.incidents.grouping import Group
from graphtide.models.anomalies.incidents.incident import Incident
from graphtide.models.state import State

KIND = "change_of_habit"
MILD = 5.0  # a strength; anything above it pages whatever others do
PAGES = 2  # at unrelated nodes, before the next is taken for more of the same
AFTERSHOCK = 2.0  # how many times stronger than its node's last mild burst one may be
WITHIN = 6 * HOUR

# Only more of what a node did before. Scans, rings, paths and beacons at many hosts are a worm.
HABITUAL_KINDS = frozenset({"burst", "unfamiliar"})


class Habits:
    def __init__(self, clock: Clock) -> None:
        self._within = max(clock.steps_in(WITHIN), 3)
        self._day = clock.steps_in(DAY)
        self.quiet = max(self._day, 6)  # steps without a burst, after which a change is over
        self._pages: list[tuple[int, str, list[str]]] = []  # the latest: step, node and all ids

    def could_be_one(self, group: Group) -> bool:
        clues = [clue for clue in group.clues if clue.signal.critical] or group.clues
        return group.strength <= MILD and all(
            _is_burst(clue.signal) and clue.is_from_regulars for clue in clues
        )

    def without_aftershocks(
        self, signals: list[Signal], ended: list[Incident], step: int
    ) -> list[Signal]:
        """A node's mild burst was not learnt, so for a day more of that activity only warns."""
        allowed = {
            old.name: AFTERSHOCK * old.strength
            for old in ended
            if old.severity and old.kind in HABITUAL_KINDS
            if 1 <= old.strength <= MILD and step - old.last <= self._day
        }
        return [
            signal.as_warning()
            if signal.node
            and (_is_burst(signal) or signal.kind == "persistent_source")
            and signal.strength <= allowed.get(signal.node.id, 0)
            else signal
            for signal in signals
        ]

    def note_page(self, group: Group, step: int) -> None:
        node = group.signals[0].node
        page = step, node.id if node else "", sorted(group.ids)
        self._pages = [*self._unrelated(group, step)[1 - PAGES :], page]

    def forget(self, name: str) -> None:
        self._pages = [
            (step, node, [each for each in ids if each != name])
            for step, node, ids in self._pages
            if node != name
        ]

    def is_set_by(self, group: Group, step: int) -> bool:
        return group.critical and len(self._unrelated(group, step)) >= PAGES

    def signal(self, group: Group) -> Signal:
        """What opens the incident."""
        lead = group.signals[0]
        paged = listed([name for _, name, _ in self._pages], len(self._pages))
        text = (
            f"Unrelated known nodes have begun the same mild bursts, so after {paged} they page "
            f"only if far stronger. The next: {lead.text}"
        )
        others = tuple(node for node in (lead.node, *lead.others) if node)
        figures = group.strength, lead.observed, lead.usual, lead.steps
        return Signal(KIND, None, *figures, text, None, others, may_page=False)

    def _unrelated(self, group: Group, step: int) -> list[tuple[int, str, list[str]]]:
        recent = (page for page in self._pages if step - page[0] <= self._within)
        return [page for page in recent if group.ids.isdisjoint(page[2])]

    def state(self) -> State:
        return {"pages": list(map(list, self._pages))}

    def restore(self, state: State) -> None:
        self._pages = list(map(tuple, state["pages"]))


def _is_burst(signal: Signal) -> bool:
    return signal.kind in HABITUAL_KINDS and not signal.is_slow
