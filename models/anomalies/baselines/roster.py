"""Which nodes or pairs have been seen, when, and for how long. Its size is bounded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.baselines.clock import Clock
from graphtide.models.anomalies.baselines.kernels import roster as column
from graphtide.models.anomalies.baselines.kernels.roster import (
    MEMBER,
    Members,
    gather,
    visit_members,
)
from graphtide.models.arrays import Bools, Floats, Ints, constant
from graphtide.models.graph.growth import grown
from graphtide.models.graph.keys import KeyTable
from graphtide.models.graph.totals import UNKNOWN_STEP
from graphtide.models.state import State


@dataclass(slots=True)
class Visit:
    """The members that are active in one step, and what was known of them before it."""

    members: Members
    places: Ints  # where each key that was asked for is among them
    step: int
    size: int  # of the roster
    any_flagged: bool = False

    def __len__(self) -> int:
        return len(self.members)

    @property
    def slots(self) -> Ints:
        return self.members["slot"]

    @property
    def roles(self) -> Ints:
        return self.members["role"]

    @property
    def experience(self) -> Floats:
        return self.members["experience"]

    @property
    def flagged(self) -> Bools:
        return self.members["flagged"]

    def flag(self, which: Bools, alarming: Bools | bool = False) -> None:
        self.members["flagged"] |= which
        self.members["alarming"] |= which & alarming
        self.any_flagged = True


@dataclass(frozen=True, eq=False)
class FrozenRoster:
    """What queries read of a roster. The arrays go by slot."""

    keys: KeyTable
    serials: Floats
    first_steps: Floats
    last_steps: Floats
    experience: Floats

    def find(self, key: int) -> int:
        """The key's slot, or -1."""
        return int(self.keys.find(np.array([key]))[0])


class SlotTable:
    """A few numbers for each member of a roster. They start at zero."""

    def __init__(self, width: int) -> None:
        self._rows: Floats = constant((0, width))
        self._size = 0

    @property
    def rows(self) -> Floats:
        return self._rows[: self._size]

    def for_size(self, size: int) -> Floats:
        """The rows to write to, and some spare ones, of a roster that now has `size` members."""
        if size > len(self._rows):  # by half, since a roster is bounded and has many wide tables
            self._rows = grown(self._rows, size + self._size // 2)
        self._size = size
        return self._rows

    def copy(self) -> "SlotTable":
        table = SlotTable(0)
        table.restore(self.rows.copy())
        return table

    def keep(self, slots: Ints) -> None:
        self.restore(self._rows[slots[slots < self._size]])

    def restore(self, rows: Floats) -> None:
        self._rows, self._size = np.ascontiguousarray(rows), len(rows)


class Roster:
    """Gives a slot to each integer key, and forgets the least valuable when it is full."""

    ROLES = 1  # a member's role is its key modulo this

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._tables: list[SlotTable] = []
        self._keys = KeyTable()
        self._facts = SlotTable(column.ALARM_ENDS + 1)
        self.alarm_listeners: list[Callable[[Ints], None]] = []  # each is given the serials
        self._scratch: Ints = np.zeros(0, np.int64)
        self._serial = 0

    @property
    def keys(self) -> Ints:
        """By slot, like the facts."""
        return self._keys.keys

    @property
    def facts(self) -> Floats:
        return self._facts.rows

    def find(self, keys: Ints) -> Ints:
        """The slot of each key, or -1."""
        return self._keys.find(keys)

    def new_table(self, width: int) -> SlotTable:
        """One whose rows go when their members are forgotten."""
        self._tables.append(table := SlotTable(width))
        return table

    def visit(self, keys: Ints, step: int) -> Visit:
        """The keys may repeat. A late step may precede a member's last."""
        table, clock, known = self._keys, self.clock, self._keys.size
        slots = table.add(keys)
        if table.size > len(self._scratch):
            self._scratch = grown(self._scratch, table.size)
        members, places = np.empty(len(keys), MEMBER), np.empty(len(keys), np.int64)
        members = members[: gather(slots, self._scratch, members, places)]
        visit_members(
            members, self._facts.for_size(table.size), table.keys, self.ROLES, known,
            self._serial, step, clock.period, clock.period_steps, clock.slow_steps,
            clock.era_starts,
        )  # fmt: skip
        self._serial += table.size - known
        return Visit(members, places, step, table.size)

    def learn(self, visit: Visit, room: int) -> Ints | None:
        """Store the flags. Past twice `room` members, keep `room`, and return their old slots."""
        if visit.any_flagged:
            self._facts.rows[visit.slots[visit.flagged], column.FLAGGED] = 1
            alarming = visit.members[visit.members["alarming"]]
            self._facts.rows[alarming["slot"], column.ALARM_ENDS] = self.clock.period + 2
            if len(serials := alarming["serial"][~(alarming["alarmed"] | alarming["lasting"])]):
                for listener in self.alarm_listeners:
                    listener(serials)
        if visit.size <= 2 * room:
            return None
        facts = self._facts.rows
        idle = self.clock.period - facts[:, column.OPENED_PERIOD]
        worth = (1 + facts[:, column.EXPERIENCE]) / (24 + idle)
        survivors = np.sort(np.argsort(worth, kind="stable")[-room:])
        self.keep(survivors)
        return survivors

    def keep(self, slots: Ints) -> None:
        """Forget all other members. These get new slots, in their order."""
        self._keep(slots)
        for table in self._tables:
            table.keep(slots)

    def freeze(self) -> FrozenRoster:
        wanted = [column.SERIAL, column.FIRST_STEP, column.LAST_STEP, column.EXPERIENCE]
        return FrozenRoster(self._keys.freeze(), *self._facts.rows.take(wanted, axis=1).T)

    def state(self) -> State:
        keys = self._keys.keys[: self._keys.size]
        return {"keys": keys, "facts": self._facts.rows, "serial": self._serial}

    def restore(self, state: State) -> None:
        facts = state["facts"]
        if facts.shape[1] == column.ACTIVE:  # format 1 knows only of each member's last step
            facts = np.column_stack((facts, np.tile([1.0, UNKNOWN_STEP, 0], (len(facts), 1))))
        self._fill(state["keys"], facts)
        self._serial = state["serial"]

    def _keep(self, slots: Ints) -> None:
        self._fill(self._keys.keys[slots], self._facts.rows[slots])

    def _fill(self, keys: Ints, facts: Floats) -> None:
        self._keys = KeyTable()
        self._keys.add(keys)
        self._facts.restore(facts)
