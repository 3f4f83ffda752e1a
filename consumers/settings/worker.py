from typing import Literal

from pydantic import PositiveInt, field_validator

from graphtide.stream.settings.base import SECOND, Duration, PositiveDuration, Section, duration


class WorkerSettings(Section):
    """How a process shares the work and recovers it."""

    stages: Literal["both", "ingest", "tracker"] = "both"
    """Run one stage alone to scale it apart from the other."""
    start_at: Literal["earliest", "latest"] = "earliest"
    """Where the very first start begins to read an input topic that already has records."""
    session_timeout: PositiveDuration = duration("15s")
    """How long after a worker dies the others take over. Also the limit on a transaction."""
    commit_every: Duration = duration("100ms")
    """The least time between ingest's transactions, unless it has a backlog. A tracker's is a
    quarter of it. Both stretch where Kafka commits slowly."""
    checkpoint_every: PositiveDuration = duration("1m")
    """Bounds the work that a recovery repeats. It stretches so that saving a large state holds
    the tracker up for at most a tenth of the time."""
    run_ahead: PositiveInt = 1_000_000
    """Edges by which an input partition may pass, in event time, the slowest one with a backlog."""
    stall_after: PositiveDuration = duration("30m")
    """How long a stage may be busy with one thing before `/healthz` fails."""

    @field_validator("session_timeout")
    @classmethod
    def _suits_kafka(cls, timeout: int) -> int:
        if not SECOND <= timeout <= 900 * SECOND:
            raise ValueError("must be from 1s to 15m")
        return timeout
