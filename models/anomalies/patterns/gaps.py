"""How long a graph usually goes without an edge, by time of day and week. Times are in steps."""

import math
from statistics import median_high

from graphtide.models.anomalies.seasons import DAY, HOUR, Calendar, Holiday
from graphtide.models.state import Stateful, Stored

SHORTEST = 4  # no gap of so many steps or fewer is news
MARGIN = 3.0  # times the usual longest gap
SURPRISES = 4  # so many gaps within a week that were too long are a habit
MOST_EXPECTED = 100


class Gaps(Stateful):
    """Keeps the longest gap that touched each of the calendar's bins.

    A gap runs from one step with edges to the next, so in a steady graph it is 1. It is judged
    against the same time on earlier days and weeks. A graph that sleeps every night may therefore
    do so, but may neither stop at noon nor sleep through the morning.
    """

    _first: Stored[int | None] = None  # the first bin seen
    _longest: Stored[dict[int, int]]  # by bin, where it is over 1
    _unknown: Stored[list[int]]  # the bins of gaps that holidays had a part in, in order
    _ordinary: Stored[int] = 1  # the longest that was not too long: all that a first day can go by
    _surprises: Stored[list[tuple[int, int]]]  # the bin and length of those that were

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._longest, self._unknown, self._surprises = {}, [], []

    def usual(self, start: int, now: int) -> int:
        """The longest gap to be expected at the step `now`, in a gap that began at `start`."""
        days, weeks = self._earlier_days(start, now), self._earlier_weeks(start, now)
        # Medians, so that one outage covers no later one, and a weekend no weekday.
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
        calendar = self._calendar
        days = [lag for lag in calendar.days if lag < calendar.weeks[0]]
        week = (self._earlier_weeks(start, now + round(lag * calendar.bin_steps)) for lag in days)
        longest = max(map(median_high, filter(None, week)), default=0)
        sleeps_for_days = longest > max(DAY / calendar.step_seconds, 1)
        return math.inf if sleeps_for_days else max(allowed, MARGIN * longest / sensitivity)

    def is_on_holiday(self, start: int, now: int) -> bool:
        """Or in the night after one, from which the graph is not yet back."""
        return (holiday := self._holiday_in(start, now)) is not None and now < holiday.morning

    def allowed_without_holidays(self, start: int, now: int, sensitivity: float) -> float:
        since = self._calendar.bin_of(now) - max(self._calendar.weeks[0], self._calendar.days[-1])
        lately = sorted(length for bin_, length in self._surprises if bin_ >= since)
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
        first = self._calendar.bin_of(start)
        for bin_ in range(
            first, min(self._calendar.bin_of(end), first + self._calendar.memory) + 1
        ):
            opens = max(self._calendar.first_step(bin_), start)
            closes = min(self._calendar.first_step(bin_ + 1) - 1, end)
            allowed = self.allowed(start, opens, sensitivity)
            if closes - start > allowed:
                return max(opens, start + math.floor(allowed) + 1)
        return None

    def learn(self, start: int, end: int, is_young: bool) -> None:
        """Take in a gap that has ended. In a young graph, any gap is ordinary."""
        last, length = self._calendar.bin_of(end), end - start
        if self._first is None:
            self._first = self._calendar.bin_of(start)
        if length <= 1:
            return
        oldest = last - self._calendar.memory
        bins = range(max(self._calendar.bin_of(start), oldest), last + 1)
        if self._holiday_in(start, end - 1):
            self._unknown = sorted({s for s in (*self._unknown, *bins) if s >= oldest})
            return
        if is_young or self.overdue(start, end) is None:
            self._ordinary = max(self._ordinary, length)
        else:
            self._surprises = [*self._surprises[-8 * SURPRISES :], (last, length)]
        for bin_ in bins:
            self._longest[bin_] = max(self._longest.get(bin_, 0), length)
        if len(self._longest) > 2 * self._calendar.memory:
            self._longest = {s: gap for s, gap in self._longest.items() if s > oldest}

    def _holiday_in(self, start: int, now: int) -> Holiday | None:
        """The latest that has a part in this gap. In the night after it, gaps may keep coming."""
        holiday = self._calendar.last_holiday(now)
        if holiday is None or start >= holiday.morning:
            return None
        is_back = {self._calendar.bin_of(start) - 1, self._calendar.bin_of(start)}.isdisjoint(
            self._unknown
        )
        return None if start >= holiday.end and is_back else holiday

    def _earlier_weeks(self, start: int, now: int) -> list[int]:
        return self._longest_in(
            [self._calendar.bin_of(now) - lag for lag in self._calendar.weeks], start
        )

    def _earlier_days(self, start: int, now: int) -> list[int]:
        """An earlier week stands in for a holiday, or a weekend might outvote the days left."""
        bins = [self._calendar.bin_of(now) - lag for lag in self._calendar.days]
        for _ in self._calendar.weeks[1:]:
            bins = [bin_ - self._calendar.weeks[0] * (bin_ in self._unknown) for bin_ in bins]
        return self._longest_in(bins, start)

    def _longest_in(self, bins: list[int], start: int) -> list[int]:
        """The longest gap in each of those bins that were known by the step `start`."""
        if self._first is None:
            return []
        return [
            max(self._longest.get(bin_ + side, 1) for side in self._calendar.beside)
            for bin_ in bins
            if self._first <= bin_ <= self._calendar.bin_of(start) and bin_ not in self._unknown
        ]


class ExpectedGaps(Stateful):
    """Silences that the user has called harmless.

    Each covers later gaps that begin at about its time of day, and are not much longer.
    """

    _by_label: Stored[dict[str, tuple[int, int]]]  # the start and the length
    _going_on: Stored[str | None] = None

    def __init__(self, calendar: Calendar) -> None:
        self._calendar, self._by_label = calendar, {}

    def add(self, label: str, start: int, length: int, *, goes_on: bool) -> None:
        kept = dict([*self._by_label.items()][1 - MOST_EXPECTED :])
        self._by_label = kept | {label: (start, length)}
        self._going_on = label if goes_on else self._going_on

    def withdraw(self, label: str) -> None:
        self._by_label.pop(label, None)

    def ended(self, length: int) -> None:
        """Edges have come, after so long."""
        label, self._going_on = self._going_on, None
        if label in self._by_label:
            start, known = self._by_label[label]
            self._by_label[label] = start, max(length, known)

    def cover(self, start: int, length: float) -> bool:
        for label, (earlier, known) in self._by_label.items():
            _, apart = self._calendar.in_cycles(start - earlier, DAY)
            # How long the present one will be is not known, so it gets a day.
            least = DAY / self._calendar.step_seconds if label == self._going_on else 0
            if apart <= HOUR and length <= max(MARGIN * known, least):
                return True
        return False
