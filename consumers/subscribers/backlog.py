"""Records that have been read and not yet delivered, and how far each partition may be committed.

They may be delivered out of order, but a commit never passes one that is still waiting.
"""

from collections import defaultdict, deque

from graphtide.stream.log import Record
from graphtide.stream.records import Alert


class Backlog:
    def __init__(self) -> None:
        self._waiting: deque[tuple[Record, Alert | None]] = deque()  # in order of delivery
        self._uncommitted: defaultdict[int, deque[Record]] = defaultdict(deque)  # by partition
        self._done_early: set[tuple[int, int]] = set()  # partition and offset

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, record: Record, alert: Alert | None) -> None:
        """With no alert if there is nothing to deliver."""
        self._waiting.append((record, alert))
        self._uncommitted[record.partition].append(record)

    def put_critical_first(self) -> None:
        """Each takes the earlier records of its incident along, so an incident stays in order."""
        critical: set[tuple[str, str]] = set()
        urgent: deque[tuple[Record, Alert | None]] = deque()
        others = urgent.copy()
        for record, alert in reversed(self._waiting):
            if alert and (alert.status, alert.severity) == ("firing", "critical"):
                critical.add((alert.graph, alert.id))
            is_urgent = alert and (alert.graph, alert.id) in critical
            (urgent if is_urgent else others).appendleft((record, alert))
        self._waiting = urgent + others

    def first(self) -> tuple[Record, Alert | None]:
        return self._waiting[0]

    def resume_offset(self, partition: int) -> int:
        """The lowest that is still waiting."""
        return self._uncommitted[partition][0].offset

    def finish_first(self) -> Record | None:
        """Returns the record through which its partition may now be committed, if that moved."""
        record, _ = self._waiting.popleft()
        self._done_early.add((record.partition, record.offset))
        records, through = self._uncommitted[record.partition], None
        while records and (record.partition, records[0].offset) in self._done_early:
            through = records.popleft()
            self._done_early.remove((through.partition, through.offset))
        return through
