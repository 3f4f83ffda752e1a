"""What the log raises besides a plain GraphtideError, which no retry will mend."""

from graphtide.stream.errors import GraphtideError


class UnavailableError(GraphtideError):
    """It may work later. If this was a write, it may or may not have happened."""


class FencedError(UnavailableError):
    """The lease or the transactional id has passed to someone else, or has run out."""


class ThrottledError(UnavailableError):
    """A write failed while Kafka was holding it back for a quota. A smaller one may get through."""


class OutOfRangeError(GraphtideError):
    """A reader's position is no longer, or not yet, in its partition."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(f"partition {partition} of {topic} has no offset {offset}")
        self.partition = partition
        self.offset = offset
