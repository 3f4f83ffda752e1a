"""Which nodes or pairs have been seen, when, and for how long. Its size is bounded."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.baselines.clock import HALF_LIFE, RETAINED, Clock
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.totals import UNKNOWN_STEP
from graphtide.models.state import State

PATIENCE = 6  # periods for which something must stay flagged to become normal
SETTLING = 12  # periods after that, in which its longest sum still rises to the new level

_ROLE, _SERIAL, _LAST_STEP, _OPENED_STEP, _OPENED_PERIOD, _EXPERIENCE, _STREAK, _FLAGGED = range(8)
_ACTIVE = 8  # a bit for each of the member's last steps, so that a late edge counts no step twice
_ACTIVE_STEPS = 52  # as many as a float holds
_FIRST_STEP = 9


@dataclass(slots=True)
class Visit:
    """The members that are active in one step, and what was known of them before it."""

    slots: Ints
    size: int  # of the roster
    roles: Ints
    serials: Floats  # unlike a slot, never given to another member
    new: Bools
    retained: Floats  # by span: the share of a sum that is left since the member's last step
    repeated: Bools  # the member has already had edges in this step, and these are late
    behind: Floats | None  # for late edges: by how many steps they precede the member's last
    turned: Bools  # the member starts a new period of its own
    rested: Bools  # and a whole period has passed since its last, or a period is just one step
    ageing: Floats  # by how much its memories fade now
    experience: Floats  # in how many earlier periods it was active and not flagged
    lasting: Bools  # flagged for so long that this is its new normal
    settling: Bools  # it is taking on a new normal, or has just done so
    flagged: Bools  # detectors set this, to keep the step from counting as experience
    facts: Floats
    survivors: Ints | None = None  # set if members were forgotten after this step: the slots kept

    @property
    def fresh(self) -> Floats:
        """By span: what the member adds to a count in which it may stand only once."""
        fresh = 1 - self.retained
        fresh[0] = ~self.repeated
        return fresh

    @property
    def last_steps(self) -> Floats:
        """Each member's last step, this one included."""
        steps: Floats = self.facts[_LAST_STEP]
        return steps


@dataclass(frozen=True, eq=False)
class FrozenRoster:
    """What queries read of a roster. The arrays go by slot."""

    slots: list[dict[Any, int]]  # by role
    serials: Floats
    first_steps: Floats
    last_steps: Floats
    experience: Floats

    def find(self, key: Any, role: int) -> int:
        """The key's slot, or -1."""
        return self.slots[role].get(key, -1)


class SlotTable:
    """A few numbers for each member of a roster. They start at zero."""

    def __init__(self, width: int) -> None:
        self._rows = np.zeros((0, width))
        self._size = 0

    @property
    def rows(self) -> Floats:
        return self._rows[: self._size]

    def read(self, slots: Ints, size: int) -> Floats:
        """A column for each slot, of a roster that now has `size` members."""
        if size > len(self._rows):
            grown = np.zeros((size + size // 4, self._rows.shape[1]))
            grown[: self._size] = self.rows
            self._rows = grown
        self._size = size
        return self._rows.take(slots, axis=0).T.copy()

    def write(self, visit: Visit, columns: Floats) -> None:
        self._rows[visit.slots] = columns.T
        if visit.survivors is not None:
            self.restore(self._rows[visit.survivors])

    def restore(self, rows: Floats) -> None:
        self._rows, self._size = rows, len(rows)


class Roster:
    """Gives a slot to each key in each role, and forgets the least valuable when it is full."""

    def __init__(self, clock: Clock, roles: int, key_type: type) -> None:
        self._clock, self._key_type = clock, key_type
        self._slots: list[dict[Any, int]] = [{} for _ in range(roles)]
        self._facts = SlotTable(_FIRST_STEP + 1)
        self._serial = 0
        self.keys: list[Any] = []

    def locate(self, keys: NDArray[Any], role: int) -> Ints:
        """The slot of each key, which is made if need be."""
        known, wanted = self._slots[role], keys.tolist()
        slots = np.fromiter(map(known.get, wanted, repeat(-1)), np.int64, len(wanted))
        missing = (slots < 0).nonzero()[0]
        if len(missing):
            wanted = keys[missing].tolist()
            new, start = dict.fromkeys(wanted), len(self.keys)
            self.keys.extend(new)
            known.update(zip(new, range(start, len(self.keys)), strict=True))
            slots[missing] = np.fromiter(map(known.__getitem__, wanted), np.int64, len(wanted))
            self._facts.read(slots[:0], len(self.keys))
            facts = self._facts.rows[start:]
            facts[:, _ROLE] = role
            facts[:, _SERIAL] = np.arange(self._serial, self._serial + len(new))
            facts[:, _LAST_STEP] = facts[:, _FIRST_STEP] = np.nan
            self._serial += len(new)
        return slots

    def role(self, slot: int) -> int:
        return int(self._facts.rows[slot, _ROLE])

    def find(self, key: Any, role: int) -> int:
        """The key's slot, or -1."""
        return self._slots[role].get(key, -1)

    def visit(self, slots: Ints, step: int, late: bool) -> Visit:
        """Look up distinct slots. A late step may precede a member's last."""
        facts = self._facts.read(slots, len(self.keys))
        role, serial, last_step, opened_step, opened_period, experience, streak, flagged = facts[:8]
        period = self._clock.period
        new = np.isnan(last_step)
        elapsed = np.where(new, np.inf, step - last_step)
        retained = RETAINED ** np.maximum(elapsed, 0)
        repeated = _mark_active(facts[_ACTIVE], elapsed)
        periods = (step - opened_step) * ~new / self._clock.period_steps
        turned = periods >= 1
        ageing = np.exp2((opened_period - period) * turned / HALF_LIFE)
        if turned.any():
            # A streak that ends in a new normal goes below zero, to count the settling.
            ended = np.where(streak >= PATIENCE, -SETTLING, 0)
            np.copyto(
                streak, np.where((flagged > 0) | (streak < 0), streak + 1, ended), where=turned
            )
            experience *= ageing
            experience += turned & ((flagged == 0) | (streak >= PATIENCE))
            flagged[turned] = 0
        opening = turned | new
        opened_step[opening], opened_period[opening] = step, period
        np.fmax(last_step, step, out=last_step)
        np.fmin(facts[_FIRST_STEP], step, out=facts[_FIRST_STEP])
        return Visit(
            slots=slots,
            size=len(self.keys),
            roles=role.astype(np.int64),
            serials=serial,
            new=new,
            retained=retained,
            repeated=repeated,
            behind=np.maximum(-elapsed, 0) if late else None,
            turned=turned,
            rested=periods >= min(self._clock.period_steps, 2),
            ageing=ageing,
            experience=experience,
            lasting=streak >= PATIENCE,
            settling=(streak < 0) | (streak >= PATIENCE),
            flagged=np.zeros(len(slots), bool),
            facts=facts,
        )

    def learn(self, visit: Visit, room: int) -> None:
        """Store the visit. Past twice `room` members, cut back to `room`."""
        visit.facts[_FLAGGED, visit.flagged] = 1
        self._facts.write(visit, visit.facts)
        if len(self.keys) > 2 * room:
            facts = self._facts.rows
            idle = self._clock.period - facts[:, _OPENED_PERIOD]
            worth = (1 + facts[:, _EXPERIENCE]) / (24 + idle)
            visit.survivors = np.sort(np.argsort(worth, kind="stable")[-room:])
            self._fill(np.array(self.keys, self._key_type)[visit.survivors], facts[visit.survivors])

    def freeze(self) -> FrozenRoster:
        columns = self._facts.rows.take([_SERIAL, _FIRST_STEP, _LAST_STEP, _EXPERIENCE], axis=1)
        return FrozenRoster([slots.copy() for slots in self._slots], *columns.T)

    def state(self) -> State:
        return {
            "keys": np.array(self.keys, self._key_type),
            "facts": self._facts.rows,
            "serial": self._serial,
        }

    def restore(self, state: State) -> None:
        facts = state["facts"]
        if facts.shape[1] == _ACTIVE:  # format 1 knows only of each member's last step
            facts = np.column_stack((facts, np.ones(len(facts))))
        if facts.shape[1] == _FIRST_STEP:  # formats 1 and 2
            facts = np.column_stack((facts, np.full(len(facts), float(UNKNOWN_STEP))))
        self._fill(state["keys"], facts)
        self._serial = state["serial"]

    def _fill(self, keys: NDArray[Any], facts: Floats) -> None:
        self.keys = keys.tolist()
        self._facts.restore(facts)
        for role in range(len(self._slots)):
            slots = np.flatnonzero(facts[:, _ROLE] == role).tolist()
            self._slots[role] = dict(zip(map(self.keys.__getitem__, slots), slots, strict=True))


def _mark_active(active: Floats, elapsed: Floats) -> Bools:
    """Set the bit of a step that is `elapsed` after each member's last. True where it was set."""
    shifts = np.minimum(np.abs(elapsed), _ACTIVE_STEPS).astype(np.int64)
    is_past, kept = elapsed < 0, (1 << _ACTIVE_STEPS) - 1
    bits = active.astype(np.int64) << shifts * ~is_past
    own = 1 << shifts * is_past
    active[:] = (bits | own) & kept
    was_set: Bools = bits & own & kept > 0
    return was_set
