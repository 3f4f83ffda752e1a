"""A subscription that commits a short note with each offset, for whoever reads on from there."""

from collections.abc import Mapping, Set

from graphtide.stream.log import Committed, Fitness, Lease, Log, Member, Subscription

NOTE_LENGTH = 4_000  # within the brokers' default for offset.metadata.max.bytes


class NotedSubscription(Subscription):
    """`notes` is by partition, and is read anew with each `share`. Set a note to commit it.

    A partition that the group has never committed has `first_note`. With no group there are none.
    """

    def __init__(
        self, log: Log, topic: str, first_note: str, *, group: str | None, from_start: bool
    ) -> None:
        super().__init__(log, topic, group=group, from_start=from_start)
        self.notes: dict[int, str] = {}
        if self._member:
            self._member = _NotingMember(self._member, self.notes, first_note)

    def commit_note(self, partition: int, offset: int) -> None:
        """With the next offset to read, even if that has not moved. Raises UnavailableError."""
        if self._member and self._lease:
            self._member.commit(self._lease, {partition: Committed(offset)})


class _NotingMember:
    def __init__(self, member: Member, notes: dict[int, str], first_note: str) -> None:
        self._member = member
        self._notes = notes
        self._first_note = first_note

    def lease(self) -> Lease | None:
        return self._member.lease()

    def committed(self, partitions: Set[int]) -> dict[int, Committed]:
        found = self._member.committed(partitions)
        self._notes |= dict.fromkeys(partitions, self._first_note)
        self._notes |= {partition: at.metadata for partition, at in found.items()}
        return found

    def commit(self, lease: Lease, offsets: Mapping[int, Committed]) -> None:
        noted = {p: Committed(at.offset, self._notes[p]) for p, at in offsets.items()}
        self._member.commit(lease, noted)

    def declare(self, fitness: Fitness) -> None:
        self._member.declare(fitness)

    def close(self) -> None:
        self._member.close()
