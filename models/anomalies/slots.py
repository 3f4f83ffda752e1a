"""Which ends and pairs have been seen, when, and for how long.

Each has a slot, which is its row in every array that remembers something of it. An end is a node
in one role: as a source, or as a target.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphtide.models.anomalies.age import (
    DAY_HOURS,
    HALF_LIFE,
    PATIENCE,
    SPANS,
    Age,
    retained_by_span,
)
from graphtide.models.arrays import Bools, Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.compiling.lanes import write
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.keys import KeyTable
from graphtide.models.state import Stateful, Stored, loaded, saved

SOURCE, TARGET = 0, 1

# The verdict on a row in one step.
ORDINARY, UNUSUAL, CRITICAL = range(3)
# Its phase. What has been unusual for PATIENCE hours in a row is ACCEPTED as its new normal. When
# it stops being unusual it is SETTLING, while its longest sum still rises to the new level.
NORMAL, ACCEPTED, SETTLING = range(3)
SETTLING_HOURS = 12
# Its alarm. That is ONGOING if it was critical in this hour or the last and is not yet ACCEPTED,
# and RECENT for a day from then.
CLEAR, RECENT, ONGOING = range(3)

FACTS = np.dtype(
    [
        ("serial", np.int64),  # unlike a slot, never given to another
        ("first_step", np.int64),
        ("last_step", np.int64),
        ("last_steps", np.int64),  # a bit for each, so that a late edge counts no step twice
        ("experience", np.float64),  # earlier hours in which it was active and ordinary, fading
        ("opened_step", np.int64),  # each has its own hours, which begin with its edges
        ("opened_hour", np.int32),
        ("alarm_ends", np.int32),  # the first hour that is clear of its last alarm, or 0
        ("streak", np.int32),  # unusual hours in a row, or if negative, hours left of SETTLING
        ("was_unusual", np.bool_),  # in its present hour
        ("role", np.int8),
    ]
)
Facts = Annotated[NDArray[np.void], FACTS]

# An end or a pair that is active in a step, with what was known of it before.
ROW = np.dtype(
    [
        ("slot", np.int64),
        ("serial", np.int64),
        ("experience", np.float64),
        ("fading", np.float64),  # what its usual highs are now multiplied by
        ("elapsed", np.float64),  # steps since its last; negative if late, infinite if it is new
        ("retained", np.float64, SPANS),  # the share of each sum that is left since then
        ("role", np.int8),
        ("hours_begun", np.int8),  # of its own, since its last step, up to two
        ("days_begun", np.int8),  # of the graph's, likewise
        ("is_recent", np.bool_),  # it came too late for a whole day of it to have been learnt
        ("is_repeat", np.bool_),  # it has already had edges in this step, and these are late
        ("phase", np.int8),
        ("alarm", np.int8),
        ("verdict", np.int8),  # scoring and patterns raise it
    ]
)
Rows = Annotated[NDArray[np.void], ROW]

_MARKED_STEPS = 60
_PIECE_BYTES = 16 << 20
_FEW = 8  # slots, which get no spare room, so that a tiny graph is cheap
AHEAD = 16  # rows between asking for memory and reading it


class SlotArray:
    """Something for each slot of a table, which keeps it in step. It starts as zeros."""

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self.rows: NDArray[Any] = np.zeros((0, *shape), dtype)
        self._buffer = self.rows

    def resize(self, size: int) -> None:
        if size > len(self._buffer):
            self._grow(size)
        self.rows = self._buffer[:size]

    def _grow(self, size: int) -> None:
        """Into new memory, which has large pages. Resized in place, it would be read at half speed.

        It doubles, since most rows of a large array take no memory until they are written. It
        moves a piece at a time, so that it is never there twice.
        """
        del self.rows
        shape = self._buffer.shape[1:]
        piece = max(_PIECE_BYTES // max(self._buffer[:1].nbytes, 1), 1)
        longer = np.zeros((2 * size if size > _FEW else size, *shape), self._buffer.dtype)
        while end := len(self._buffer):
            start = max(end - piece, 0)
            longer[start:end] = self._buffer[start:]
            try:
                self._buffer.resize((start, *shape))
            except ValueError:  # someone has a view of it
                self._buffer = self._buffer[:start]
        self._buffer = longer

    def replace(self, rows: NDArray[Any]) -> None:
        self.rows = self._buffer = np.ascontiguousarray(rows)

    def state(self) -> Any:
        return saved(self.rows)

    def restore(self, state: Any) -> None:
        self.replace(loaded(state, self.rows))


@dataclass(frozen=True, eq=False)
class FrozenSlots:
    """What queries read of a table."""

    keys: KeyTable
    facts: Facts

    def find(self, key: int) -> int:
        """The key's slot, or -1."""
        return int(self.keys.find(np.array([key]))[0])


class SlotTable(Stateful):
    """Gives a slot to each integer key. Serials rise with slots."""

    _ROLES = 1  # a key's role is its remainder by this

    _keys: Stored[KeyTable]
    _facts: Stored[SlotArray]
    _serial: Stored[int] = 0

    def __init__(self, age: Age) -> None:
        self.age = age
        self._keys = KeyTable()
        self._arrays: list[SlotArray] = []
        self._facts = self.new_array(FACTS)

    def __len__(self) -> int:
        return self._keys.size

    @property
    def keys(self) -> Ints:
        return self._keys.keys[: self._keys.size]

    @property
    def facts(self) -> Facts:
        return self._facts.rows

    def find(self, keys: Ints) -> Ints:
        """The slot of each key, or -1."""
        return self._keys.find(keys)

    def new_array(self, dtype: DTypeLike, *shape: int) -> SlotArray:
        self._arrays.append(array := SlotArray(dtype, *shape))
        return array

    def activate(self, keys: Ints, step: int) -> Rows:
        """A row for each of these distinct keys. A late step may precede a key's last."""
        known = self._keys.size
        return self._activate(self._keys.add(keys), known, step)

    def learn(self, rows: Rows) -> Ints:
        """Note the verdicts. Returns the serials of those whose alarm begins."""
        self.facts["was_unusual"][rows["slot"][rows["verdict"] > ORDINARY]] = True
        critical = rows[rows["verdict"] == CRITICAL]
        self.facts["alarm_ends"][critical["slot"]] = self.age.hour + 2
        is_new = (critical["alarm"] != ONGOING) & (critical["phase"] != ACCEPTED)
        serials: Ints = critical["serial"][is_new]
        return serials

    def keep_best(self, count: int, must_stay: Bools) -> Ints:
        """Those known for longest and idle least fill the rest of the room. Returns their slots."""
        idle = self.age.hour - self.facts["opened_hour"]
        worth = np.where(must_stay, math.inf, (1 + self.facts["experience"]) / (DAY_HOURS + idle))
        self.keep(slots := np.sort(np.argsort(worth, kind="stable")[-count:]))
        return slots

    def keep(self, slots: Ints) -> None:
        """Forget all others. These get new slots, in their order."""
        for array in self._arrays:
            array.resize(len(self))
            array.replace(array.rows[slots])
        keys, self._keys = self._keys_anew(slots), KeyTable()
        self._keys.add(keys)

    def freeze(self) -> FrozenSlots:
        return FrozenSlots(self._keys.freeze(), self.facts.copy())

    def _keys_anew(self, slots: Ints) -> Ints:
        return self.keys[slots]

    def _activate(self, slots: Ints, known: int, step: int) -> Rows:
        for array in self._arrays:
            array.resize(self._keys.size)
        rows, age = np.empty(len(slots), ROW), self.age
        _bring_up_to_date(
            slots, self._facts.rows, self._keys.keys, self._ROLES, known, self._serial, step,
            age.hour, age.hour_steps, age.slow_steps, age.day_starts, rows,
        )  # fmt: skip
        self._serial += self._keys.size - known
        return rows


class Ends(SlotTable):
    """An end's key is twice the number of its id, plus its role."""

    _ROLES = 2

    names: Stored[IdTable]

    def __init__(self, age: Age) -> None:
        super().__init__(age)
        self.names = IdTable()
        self._scratch = self.new_array(np.int64)

    def activate_edges(self, edges: StepEdges, target_role: int) -> tuple[Rows, Ints]:
        """A row for each end, and (2 x pairs) where each pair's source and target are in those."""
        keys = 2 * np.concatenate((self.names.add(edges.sources), self.names.add(edges.targets)))
        keys[len(edges) :] += target_role
        known, slots = self._keys.size, self._keys.add(keys)
        self._scratch.resize(self._keys.size)
        distinct, places = keys, np.empty_like(keys)
        count = _list_once(slots, self._scratch.rows, distinct, places)
        return self._activate(distinct[:count], known, edges.step), places.reshape(2, -1)

    def ids(self, slots: Ints | slice) -> Ids:
        return self.names.ids[self.keys[slots] // 2]

    def id(self, slot: int) -> str:
        return self.names.ids[int(self._keys.keys[slot]) // 2]

    def role(self, slot: int) -> int:
        return int(self._keys.keys[slot]) % 2

    def twins(self, slots: Ints) -> Ints:
        """The slots of the same nodes in their other role, or -1."""
        return self.find(self._keys.keys[slots] ^ 1)

    def with_serials(self, serials: NDArray[Any]) -> Ints:
        """Their slots, or -1 for those that are forgotten."""
        known = np.append(self.facts["serial"], -1)
        slots = known[:-1].searchsorted(serials)
        return np.where(known[slots] == serials, slots, -1)

    def _keys_anew(self, slots: Ints) -> Ints:
        ids, self.names = self.ids(slots), IdTable()
        return 2 * self.names.add(ids) + self.keys[slots] % 2


@kernel
def _list_once(
    slots: Ints, scratch: Written[Ints], distinct: Written[Ints], places: Written[Ints]
) -> int:
    """List each slot where it last comes, and say where each of those given is listed."""
    for at, slot in enumerate(slots):
        prefetch(scratch, slots[min(at + AHEAD, len(slots) - 1)])
        scratch[slot] = at
    count = 0
    for at, slot in enumerate(slots):
        if scratch[slot] == at:
            distinct[count], scratch[slot] = slot, count
            count += 1
    for at, slot in enumerate(slots):
        places[at] = scratch[slot]
    return count


@kernel
def _bring_up_to_date(
    slots: Ints, all_facts: Written[Facts], keys: Ints, roles: int, known: int, serial: int,
    step: int, hour: int, hour_steps: int, slow_steps: int, day_starts: Ints, rows: Written[Rows],
) -> None:  # fmt: skip
    """The slots from `known` on are new, and get the serials from `serial` on."""
    for at, slot in enumerate(slots):
        ahead = slots[min(at + AHEAD, len(slots) - 1)]
        prefetch(all_facts, ahead)
        prefetch(all_facts, ahead + 1)  # most records end in the next line of the cache
        facts, row, elapsed = all_facts[slot], rows[at], math.inf
        if slot < known:
            elapsed = float(step - facts["last_step"])
        else:
            facts["role"], facts["serial"] = keys[slot] % roles, serial + slot - known
            facts["first_step"] = facts["last_step"] = facts["opened_step"] = step
            facts["opened_hour"] = hour
        row["is_repeat"] = _mark_step(facts, step, elapsed)

        hours = (step - facts["opened_step"]) / hour_steps
        row["fading"] = _open_hour(facts, step, hour) if hours >= 1 else 1.0
        row["hours_begun"] = 2 if hours >= min(hour_steps, 2) else int(hours >= 1)
        last_step = step - elapsed
        row["days_begun"] = int(last_step < day_starts[2]) + int(last_step < day_starts[1])
        write(row["retained"], retained_by_span(max(elapsed, 0.0), slow_steps))
        row["slot"], row["serial"], row["role"] = slot, facts["serial"], facts["role"]
        row["experience"], row["elapsed"] = facts["experience"], elapsed
        row["is_recent"] = facts["first_step"] >= day_starts[0]
        row["phase"], row["alarm"], row["verdict"] = _phase(facts), _alarm(facts, hour), ORDINARY


@subroutine
def _mark_step(facts: np.void, step: int, elapsed: float) -> bool:
    """Whether the step was marked already."""
    shift, kept = int(min(abs(elapsed), _MARKED_STEPS)), (1 << _MARKED_STEPS) - 1
    bits, own = int(facts["last_steps"]), 1
    if elapsed < 0:
        own <<= shift
    else:
        bits <<= shift
    facts["last_steps"] = (bits | own) & kept
    facts["first_step"] = min(facts["first_step"], step)
    facts["last_step"] = max(facts["last_step"], step)
    return bits & own & kept > 0


@subroutine
def _open_hour(facts: np.void, step: int, hour: int) -> float:
    """Returns what is left of its memories, after the graph's hours since its last."""
    fading: float = 2.0 ** ((facts["opened_hour"] - hour) / HALF_LIFE)
    if facts["was_unusual"] or facts["streak"] < 0:
        facts["streak"] += 1
    else:
        facts["streak"] = -SETTLING_HOURS if facts["streak"] >= PATIENCE else 0
    has_learnt = not facts["was_unusual"] or facts["streak"] >= PATIENCE
    facts["experience"] = facts["experience"] * fading + has_learnt
    facts["opened_step"], facts["opened_hour"], facts["was_unusual"] = step, hour, False
    return fading


@subroutine
def _phase(facts: np.void) -> int:
    if facts["streak"] >= PATIENCE:
        return ACCEPTED
    return SETTLING if facts["streak"] < 0 else NORMAL


@subroutine
def _alarm(facts: np.void, hour: int) -> int:
    if hour < facts["alarm_ends"] and _phase(facts) != ACCEPTED:
        return ONGOING
    return RECENT if hour - DAY_HOURS < facts["alarm_ends"] != 0 else CLEAR
