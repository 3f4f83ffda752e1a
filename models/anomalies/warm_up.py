"""When each detector has seen enough to be believed."""

import math
from collections.abc import Collection, Mapping

from graphtide.models.anomalies.baselines.clock import DAY, Clock
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.state import State

FEWEST, MOST = 21, 240  # steps with edges. Between these, the warm-up lasts a day.


class WarmUp:
    """Each detector counts its own steps, so one that is turned on later warms up by itself."""

    def __init__(self, names: Collection[str], clock: Clock, tuning: Tuning) -> None:
        self._names, self._clock, self._duration = names, clock, tuning.warm_up
        self._floor = WARNING / tuning.sensitivity
        self._warm_floors = dict.fromkeys(names, self._floor)
        self._all_warm_at = math.inf  # a step that was found so, as all later ones then are
        # Each detector's first step, its count of steps, and the step at which that was enough.
        self._seen: dict[str, list[int]] = {}

    def count(self, step: int) -> None:
        """Note a step that holds edges."""
        for name in self._names:
            seen = self._seen.get(name) or self._seen.setdefault(name, [step, 0, 0])
            seen[1] += 1
            if not seen[2] and self._is_enough(seen[0], seen[1], step):
                seen[2] = step

    def _is_enough(self, first: int, steps: int, step: int) -> bool:
        has_seen_a_day = step - first >= self._clock.steps_in(DAY)
        # A graph that has run for days has hosts that a few hours will not show.
        is_added = first - self._clock.first > self._clock.steps_in(DAY)
        return steps > FEWEST and (has_seen_a_day or (steps > MOST and not is_added))

    def first_step(self, name: str) -> int | None:
        return self._seen[name][0] if name in self._seen else None

    def floors(self, step: int) -> Mapping[str, float]:
        """By detector, the least strength worth a signal: infinite in the steps of its warm-up."""
        if step >= self._all_warm_at:
            return self._warm_floors
        warm = {name: self._is_warm(name, step) for name in self._names}
        if all(warm.values()):
            self._all_warm_at = step
        return {name: self._floor if is_warm else math.inf for name, is_warm in warm.items()}

    def _is_warm(self, name: str, step: int) -> bool:
        first, _, warm_from = self._seen.get(name, (step, 0, 0))
        if self._duration is None:
            return bool(warm_from) and step >= warm_from
        return (step - first) * self._clock.step_seconds >= self._duration / 1e6

    def state(self) -> State:
        return self._seen

    def restore(self, state: State) -> None:
        known = (name for name in self._names if name in state)
        self._seen = {name: list(state[name]) for name in known}
        for seen in self._seen.values():
            if len(seen) == 2:  # format 1 has no third
                is_warm = self._is_enough(seen[0], seen[1], self._clock.latest)
                seen.append(seen[0] + 1 if is_warm else 0)
