"""Simulated office traffic with a daily rhythm, and attacks planted in it.

>>> traffic = Traffic(seed=1)
>>> [plant.name for plant in traffic.plants]
['scan', 'flood', 'ring']
>>> int(traffic.minute(600).times[0] - START) // 60
600
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphtide.models.arrays import Ints, Texts

START = 1_767_571_200  # Monday 5 January 2026, in Unix seconds
DAY = 1_440  # minutes

Attack = Literal["scan", "flood", "ring"]


@dataclass(frozen=True, slots=True)
class Connections:
    """One minute of traffic, a row per connection, in time order."""

    times: Ints  # Unix seconds
    sources: Texts
    targets: Texts


@dataclass(frozen=True, slots=True, eq=False)
class Plant:
    """For `minutes` from `start`, each source connects to each target with the given chance."""

    name: str
    start: int  # minutes since the traffic began
    minutes: int
    sources: Texts
    targets: Texts
    chance: float


class Traffic:
    """Workstations, in teams, that call shared servers and their own team's.

    `rate` is the mean number of connections a minute. `attacks` gives the minute at which each
    starts; by default all three fall on the second day.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        rate: float = 50.0,
        attacks: dict[Attack, int] | None = None,
        weekend: float = 1.0,
        start: int = START,
    ) -> None:
        self._seed, self._rate, self._weekend, self.start = seed, rate, weekend, start
        random = np.random.default_rng(seed)
        self.workstations = _names("10.0", 200)
        self.servers = _names("10.8", 80)
        # A few servers take most of the calls, and each of ten teams has its own favourites.
        shared = 1 / np.arange(1, 81) ** 1.2
        own = np.arange(200)[:, None] % 10 == np.arange(80) % 10
        habits = (shared / shared.sum() + own / 8) * random.lognormal(0, 0.7, (200, 1))
        self._cumulative = np.cumsum(habits) / habits.sum()
        if attacks is None:
            attacks = {"scan": DAY + 9 * 60, "flood": DAY + 13 * 60, "ring": DAY + 17 * 60}
        self.plants = [self._plant(name, minute, random) for name, minute in attacks.items()]

    def minutes(self, count: int = 2 * DAY) -> Iterator[Connections]:
        return map(self.minute, range(count))

    def minute(self, minute: int) -> Connections:
        """The same seed and minute always give the same connections."""
        random = np.random.default_rng([self._seed, minute])
        rate = self._rate * (1 - 0.7 * np.cos(2 * np.pi * (minute / DAY - 2 / 24)))
        if minute // DAY % 7 >= 5:
            rate *= self._weekend
        pairs = np.searchsorted(self._cumulative[:-1], random.random(random.poisson(rate)))
        rows, columns = np.divmod(pairs, len(self.servers))
        sources, targets = [self.workstations[rows]], [self.servers[columns]]
        for plant in self.plants:
            if plant.start <= minute < plant.start + plant.minutes:
                shape = len(plant.sources), len(plant.targets)
                rows, columns = np.nonzero(random.random(shape) < plant.chance)
                sources.append(plant.sources[rows])
                targets.append(plant.targets[columns])
        order = random.permutation(sum(map(len, sources)))
        times = self.start + 60 * minute + np.sort(random.integers(0, 60, len(order)))
        return Connections(times, np.concatenate(sources)[order], np.concatenate(targets)[order])

    def _plant(self, name: Attack, start: int, random: np.random.Generator) -> Plant:
        if name == "scan":
            scanner = random.choice(self.workstations, 1)
            return Plant(name, start, 5, scanner, _names("10.9", 500), 0.25)
        if name == "flood":
            victim = random.choice(self.servers[:20], 1)
            return Plant(name, start, 5, _names("198.18", 2_000), victim, 0.8)
        members = random.choice(self.workstations, 15, replace=False)
        return Plant(name, start, 10, members, random.choice(self.servers[20:], 12, False), 0.5)


def _names(network: str, count: int) -> Texts:
    return np.array([f"{network}.{i // 250}.{i % 250 + 1}" for i in range(count)], dtype=object)
