"""How far a graph's input has come, worked out from the journal alone."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from graphtide.stream.journal import Progress

# A wall clock that goes back by more than this was corrected; by less, it is another worker's.
_CLOCK_CORRECTION = 3_600_000_000
# How long after its last report a partition is taken to be changing hands, in `idle_after`s.
_HANDOVER_FROM, _HANDOVER_UNTIL = 0.2, 6


class Horizon(NamedTuple):
    time: int
    idle: bool  # no input is coming, so `time` is the wall clock


@dataclass
class _Partition:
    heard_at: int
    position: int = 0
    end: int = 0
    time: int | None = None
    reported_at: int = 0  # by the wall clock


class InputProgress:
    """Every input partition's position, backlog and event time."""

    def __init__(self) -> None:
        self.wall = 0
        # Silence is measured on this clock, which stands still while nobody watches the input.
        # Otherwise an outage of the broker, or a dead worker, would look like idle producers.
        self.watched = 0
        self.outage = 0, 0  # the broker's last: when it ended, on the same clock, and its length
        self.read_to = 0  # all that was sent before this, on the same clock, has been read
        self._backlog: tuple[int, dict[int, int]] | None = None  # since when, and the ends then
        self._partitions: dict[int, _Partition] = {}

    def update(self, progress: Progress, idle_after: int) -> None:
        elapsed = progress.wall - self.wall
        is_newest = not -_CLOCK_CORRECTION < elapsed < 0
        if is_newest:
            self.wall = progress.wall
            if not self._is_changing_hands(progress, idle_after):
                self.watched += min(max(elapsed, 0), idle_after // 2)
        if progress.outage:
            self.outage = self.watched, progress.outage
        for number, end in progress.ends.items():
            partition = self._partition(number)
            partition.end = end if is_newest else max(end, partition.end)
        for number, reached in progress.reached.items():
            partition = self._partition(number)
            partition.position, partition.reported_at = reached.position, self.wall
            if reached.time is not None:
                partition.time, partition.heard_at = reached.time, self.watched
        for partition in self._partitions.values():
            if self._is_idle(partition, idle_after):
                partition.time = None
        self._note_backlog(progress.ends)

    def forget_partitions(self) -> None:
        """For another input topic. The clocks go on."""
        self._partitions, self._backlog = {}, None

    def has_read(self, ends: dict[int, int]) -> bool:
        return all(self._partition(number).position >= end for number, end in ends.items())

    def is_current(self, idle_after: int) -> bool:
        """Whether input is read as it is sent, with no backlog to speak of."""
        return self.watched - self.read_to <= idle_after // 5

    def horizon(
        self, graph: "GraphProgress", high_water: int, closed: int, idle_after: int
    ) -> Horizon | None:
        """The time that every partition has reached for the graph; None if one has yet to say.

        A partition that lately carried the graph is as far as that graph's last edge in it, so a
        backfill of one graph is not overtaken by the live traffic of another. It is no further than
        `high_water`, the newest of the graph's times that is believed. One that brings only times
        before `closed` is not waited for, unless it has a backlog: those are late already.
        """
        since = self.watched - idle_after
        times = []
        for number, partition in self._partitions.items():
            own_time, heard_at = graph.heard.get(number, (None, graph.woke_at))
            if heard_at > since:
                times.append(None if own_time is None else min(own_time, high_water))
            elif not self._is_idle(partition, idle_after):
                is_late = partition.time is not None and partition.time < closed
                if not (is_late and self.is_current(idle_after)):
                    times.append(partition.time)
        known = [time for time in times if time is not None]
        if len(known) < len(times):
            return None
        # Never past the wall clock, or one producer's fast clock would make all the others late.
        return Horizon(min([*known, self.wall]), idle=not known)

    def state(self) -> dict[str, Any]:
        partitions = {str(number): asdict(part) for number, part in self._partitions.items()}
        backlog = self._backlog and [self._backlog[0], list(map(list, self._backlog[1].items()))]
        return {
            "wall": self.wall,
            "watched": self.watched,
            "partitions": partitions,
            "read_to": self.read_to,
            "backlog": backlog,
            "outage": self.outage,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.wall, self.watched = state["wall"], state["watched"]
        self._partitions = {int(n): _Partition(**part) for n, part in state["partitions"].items()}
        self.read_to, backlog = state["read_to"], state["backlog"]
        self.outage = tuple(state["outage"])
        self._backlog = backlog and (backlog[0], dict(backlog[1]))

    def _note_backlog(self, ends: dict[int, int]) -> None:
        """A busy topic is never read to its end, but it is read to where its end once was."""
        if self._backlog and self.has_read(self._backlog[1]):
            self.read_to, self._backlog = self._backlog[0], None
        if self.has_read({number: part.end for number, part in self._partitions.items()}):
            self.read_to, self._backlog = self.watched, None
        elif not self._backlog:
            self._backlog = self.watched, ends

    def _partition(self, number: int) -> _Partition:
        if number not in self._partitions:
            self._partitions[number] = _Partition(heard_at=self.watched)
        return self._partitions[number]

    def _is_changing_hands(self, progress: Progress, idle_after: int) -> bool:
        """Whether a backlog has lost its reader. It may hold more of any graph that is awake."""
        return any(
            number not in progress.reached
            and partition.position < progress.ends.get(number, 0)
            and _HANDOVER_FROM < (self.wall - partition.reported_at) / idle_after < _HANDOVER_UNTIL
            for number, partition in self._partitions.items()
        )

    def _is_idle(self, partition: _Partition, idle_after: int) -> bool:
        has_backlog = partition.position < partition.end
        return not has_backlog and self.watched - partition.heard_at >= idle_after


@dataclass
class GraphProgress:
    """Where and when one graph's edges were last seen, on the `watched` clock."""

    woke_at: int = 0
    heard: dict[int, tuple[int, int]] = field(default_factory=dict)  # partition: event time, when
    arrived: dict[int, int] = field(default_factory=dict)  # event times since the last Progress

    def stamp(self, watched: int, idle_after: int) -> None:
        """Date what has arrived. After a silence, every partition gets time to join in."""
        if not self.arrived:
            return
        if self.quiet_for(watched) >= idle_after:
            self.woke_at, self.heard = watched, {}
        self.heard |= {number: (time, watched) for number, time in self.arrived.items()}
        self.arrived = {}

    def shift(self, by: int) -> None:
        self.woke_at += by
        self.heard = {number: (time, when + by) for number, (time, when) in self.heard.items()}

    def quiet_for(self, now: int) -> int:
        return now - max((heard_at for _, heard_at in self.heard.values()), default=-(2**61))
