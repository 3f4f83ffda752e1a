"""What the same time of day or week held before."""

from collections.abc import Callable

import numpy as np

from graphtide.models.anomalies.seasons import Calendar
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import Stateful, Stored

DAYS = 3

# An expectation is scaled down by how little it can know. Past days know nothing of weekends.
TRUST_DAYS, TRUST_WEEK, TRUST_WEEKS = 0.25, 0.6, 1.0


class Rhythm(Stateful):
    """Counts for several series, by the calendar's bins. NaN is unknown."""

    bin: Stored[int | None] = None
    current: Stored[Floats]  # the owner adds to this in place
    # A row only for each bin that held something, so that a tiny graph stays cheap.
    _bins: Stored[Ints]
    _counts: Stored[Floats]
    _known_from: Stored[Ints]  # by series, the first bin

    def __init__(self, calendar: Calendar, series: int) -> None:
        self._calendar = calendar
        self._bins, self._counts = np.zeros(0, np.int64), np.zeros((0, series))
        self._known_from, self.current = np.zeros(series, np.int64), np.full(series, np.nan)

    def turn_to(self, bin_: int, is_unknown: Callable[[int], bool] | None = None) -> None:
        """Close the current bin. The first one is unknown, as it was not seen whole.

        Bins that are skipped held nothing, but for those of which `is_unknown` holds.
        """
        if self.bin is None:
            self._known_from[:] = bin_
        else:
            oldest = bin_ - self._calendar.memory
            rows = {self.bin: self.current} if self.current.any() else {}
            if is_unknown:
                skipped = filter(is_unknown, range(max(self.bin + 1, oldest), bin_))
                rows |= dict.fromkeys(skipped, np.full_like(self.current, np.nan))
            if rows:
                kept = self._bins >= oldest
                self._bins = np.append(self._bins[kept], list(rows))
                self._counts = np.vstack((self._counts[kept], *rows.values()))
            self.current = np.zeros_like(self.current)
        self.bin = bin_

    def forget(self, series: int) -> None:
        self._known_from[series], self.current[series] = self.bin or 0, np.nan

    def expected(self, bins: Ints, series: slice) -> tuple[Floats, Floats]:
        """By bin and series: a low estimate of the count per step, or NaN, and trust in it."""
        calendar = self._calendar
        weeks = np.sort(self._past(bins, calendar.weeks, series), axis=0)  # NaN sorts last
        known = np.isfinite(weeks).sum(axis=0)
        median = np.take_along_axis(weeks, np.maximum(known - 1, 0)[None] // 2, axis=0)[0]
        days = np.fmin.reduce(self._past(bins, calendar.days[:DAYS], series), axis=0)
        trust = np.array([TRUST_DAYS, TRUST_WEEK, TRUST_WEEKS])[np.minimum(known, 2)]
        return np.where(known > 0, median, days) / calendar.bin_steps, trust

    def counts_in(self, bins: Ints, series: slice) -> Floats:
        """With a last axis for the series."""
        counts = np.where(bins[..., None] < self._known_from[series], np.nan, 0.0)
        if len(self._bins):
            rows = self._bins[:-1].searchsorted(bins)
            held = self._bins[rows] == bins
            counts[held] += self._counts[rows[held], series]
        counts[bins >= (-np.inf if self.bin is None else self.bin)] = np.nan
        return counts

    def _past(self, bins: Ints, lags: list[int], series: slice) -> Floats:
        earlier = bins + np.subtract.outer(self._calendar.beside, lags)[..., None]
        lowest: Floats = self.counts_in(earlier, series).min(axis=0)
        return lowest
