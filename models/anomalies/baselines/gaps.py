"""How long a graph usually goes without an edge, by time of day and week. Times are in steps."""

import math
from statistics import median_high

from graphtide.models.anomalies.baselines.clock import DAY, HOUR, WEEK
from graphtide.models.anomalies.baselines.holidays import Holiday, Holidays
from graphtide.models.state import State

SHORTEST = 4  # no gap of so many steps or fewer is news
MARGIN = 3.0  # times the usual longest gap
WEEKS, DAYS = 4, 6
SURPRISES = 4  # so many gaps within a week that were too long are a habit


class Gaps:
    """Keeps the longest gap that touched each slot: an hour, or one step if that is longer.

    A gap runs from one step with edges to the next, so in a steady graph it is 1. It is judged
    against the same time on earlier days and weeks. A graph that sleeps every night may therefore
    do so, but may neither stop at noon nor sleep through the morning.
    """

    def __init__(self, step_seconds: float, holidays: Holidays | None = None) -> None:
        self._holidays, self._day_steps = holidays, DAY / step_seconds
        slot_seconds = max(step_seconds, HOUR)
        self._slot_steps = slot_seconds / step_seconds
        self._days = [max(round(n * DAY / slot_seconds), n) for n in range(1, DAYS + 1)]
        self._weeks = [max(round(n * WEEK / slot_seconds), n) for n in range(1, WEEKS + 1)]
        # Habits wander, and clocks change in spring, so the slots either side count too.
        self._beside = (-1, 0, 1) if slot_seconds <= 3 * HOUR else (0,)
        self._memory = max(*self._days, *self._weeks) + 2
        self._first: int | None = None  # the first slot seen
        self._longest: dict[int, int] = {}  # by slot, where it is over 1
        self._unknown: set[int] = set()  # the slots of gaps that holidays had a part in
        self._ordinary = 1  # the longest that was not too long: all that a first day can go by
        self._surprises: list[tuple[int, int]] = []  # the slot and length of those that were

    def usual(self, start: int, now: int) -> int:
        """The longest gap to be expected at the step `now`, in a gap that began at `start`."""
        days, weeks = self._earlier_days(start, now), self._earlier_weeks(start, now)
        # Medians, so that one outage excuses no later one, and a weekend no weekday.
        return max(map(median_high, filter(None, (days, weeks))), default=self._ordinary)

    def allowed(self, start: int, now: int, sensitivity: float) -> float:
        """The length beyond which that gap is news."""
        allowed = self.allowed_without_holidays(start, now, sensitivity)
        if not (holiday := self._holiday_in(start, now)):
            return allowed
        if now >= holiday.morning:  # it counts from then
            rested = holiday.morning - start
            return rested + self.allowed_without_holidays(holiday.morning, now, sensitivity)
        # A holiday may be as quiet as the quietest day of the week.
        days = [lag for lag in self._days if lag < self._weeks[0]]
        week = (self._earlier_weeks(start, now + round(lag * self._slot_steps)) for lag in days)
        longest = max(map(median_high, filter(None, week)), default=0)
        sleeps_for_days = longest > max(self._day_steps, 1)
        return math.inf if sleeps_for_days else max(allowed, MARGIN * longest / sensitivity)

    def is_on_holiday(self, start: int, now: int) -> bool:
        """Or in the night after one, from which the graph is not yet back."""
        return (holiday := self._holiday_in(start, now)) is not None and now < holiday.morning

    def allowed_without_holidays(self, start: int, now: int, sensitivity: float) -> float:
        since = self._slot(now) - max(self._weeks[0], self._days[-1])
        lately = sorted(length for slot, length in self._surprises if slot >= since)
        habit = 1.5 * lately[-SURPRISES] if len(lately) >= SURPRISES else 0
        usual = self.usual(start, now)
        return max(max(MARGIN * usual, habit, SHORTEST) / sensitivity, usual + 1)

    def knows_week(self, start: int, now: int) -> bool:
        return bool(self._earlier_weeks(start, now))

    def knows_time(self, start: int, now: int) -> bool:
        """Whether `usual` goes by this time of day."""
        return bool(self._earlier_days(start, now)) or self.knows_week(start, now)

    def overdue(self, start: int, end: int, sensitivity: float = 1.0) -> int | None:
        """The first step at which a gap from `start` to `end` had become news, if it did."""
        if end - start <= SHORTEST / sensitivity:
            return None
        first = self._slot(start)
        for slot in range(first, min(self._slot(end), first + self._memory) + 1):
            opens = max(math.ceil(slot * self._slot_steps), start)
            closes = min(math.ceil((slot + 1) * self._slot_steps) - 1, end)
            allowed = self.allowed(start, opens, sensitivity)
            if closes - start > allowed:
                return max(opens, start + math.floor(allowed) + 1)
        return None

    def learn(self, start: int, end: int, is_young: bool) -> None:
        """Take in a gap that has ended. In a young graph, any gap is ordinary."""
        last, length = self._slot(end), end - start
        if self._first is None:
            self._first = self._slot(start)
        if length <= 1:
            return
        slots = range(max(self._slot(start), last - self._memory), last + 1)
        if self._holiday_in(start, end - 1):
            if not self._unknown.issuperset(slots):
                self._unknown = {s for s in (*self._unknown, *slots) if s >= last - self._memory}
            return
        if is_young or self.overdue(start, end) is None:
            self._ordinary = max(self._ordinary, length)
        else:
            self._surprises = [*self._surprises[-8 * SURPRISES :], (last, length)]
        for slot in slots:
            self._longest[slot] = max(self._longest.get(slot, 0), length)
        if len(self._longest) > 2 * self._memory:
            self._longest = {s: gap for s, gap in self._longest.items() if s > last - self._memory}

    def estimate(self, counts: dict[int, float]) -> None:
        """Start from the number of edges in each past slot, as if they had come at random."""
        self._first = min(counts, default=None)
        last_busy = None
        for slot, count in counts.items():
            if count:
                longest = self._slot_steps * min(math.log1p(count) / count, 1)
                self._longest[slot] = max(round(longest), 1)
                self._ordinary = max(self._ordinary, self._longest[slot])
                if last_busy is not None and slot - last_busy > 1:
                    asleep = round((slot - last_busy) * self._slot_steps)
                    self._longest |= dict.fromkeys(range(last_busy, slot + 1), asleep)
                last_busy = slot

    def _slot(self, step: int) -> int:
        return int(step // self._slot_steps)

    def _holiday_in(self, start: int, now: int) -> Holiday | None:
        """The latest that has a part in this gap. In the night after it, gaps may keep coming."""
        holiday = self._holidays.last_by(now) if self._holidays else None
        if holiday is None or start >= holiday.morning:
            return None
        is_back = self._unknown.isdisjoint((self._slot(start) - 1, self._slot(start)))
        return None if start >= holiday.end and is_back else holiday

    def _earlier_weeks(self, start: int, now: int) -> list[int]:
        return self._longest_in([self._slot(now) - lag for lag in self._weeks], start)

    def _earlier_days(self, start: int, now: int) -> list[int]:
        """An earlier week stands in for a holiday, or a weekend might outvote the days left."""
        slots = [self._slot(now) - lag for lag in self._days]
        for _ in range(WEEKS - 1):
            slots = [slot - self._weeks[0] * (slot in self._unknown) for slot in slots]
        return self._longest_in(slots, start)

    def _longest_in(self, slots: list[int], start: int) -> list[int]:
        """The longest gap in each of those slots that were known by the step `start`."""
        if self._first is None:
            return []
        return [
            max(self._longest.get(slot + side, 1) for side in self._beside)
            for slot in slots
            if self._first <= slot <= self._slot(start) and slot not in self._unknown
        ]

    def state(self) -> State:
        return {
            "first": self._first,
            "longest": list(map(list, self._longest.items())),
            "unknown": sorted(self._unknown),
            "ordinary": self._ordinary,
            "surprises": list(map(list, self._surprises)),
        }

    def restore(self, state: State) -> None:
        self._first, self._ordinary = state["first"], state["ordinary"]
        self._longest, self._unknown = dict(state["longest"]), set(state["unknown"])
        self._surprises = list(map(tuple, state["surprises"]))
