"""A figure over the last minutes of the wall clock."""

SLOT_SECONDS = 2
SLOTS = 300


class Slots:
    def __init__(self, now: float) -> None:
        self._first = _slot(now)
        self._values: dict[int, int] = {}

    def set(self, now: float, value: int) -> None:
        self._values[_slot(now)] = value
        if len(self._values) > SLOTS + 1:
            del self._values[next(iter(self._values))]

    def add(self, now: float, count: int) -> None:
        if count:
            self.set(now, self._values.get(_slot(now), 0) + count)

    def values(self, now: float, default: int | None) -> list[int | None]:
        """One for each of `times`. None is for a slot that began before this was counting."""
        slots = range(_slot(now) - SLOTS, _slot(now))
        return [self._values.get(slot, default) if slot > self._first else None for slot in slots]


def times(now: float) -> list[int]:
    """Of the slots that are complete, in Unix milliseconds."""
    return [slot * SLOT_SECONDS * 1000 for slot in range(_slot(now) - SLOTS, _slot(now))]


def _slot(now: float) -> int:
    return int(now // SLOT_SECONDS)
