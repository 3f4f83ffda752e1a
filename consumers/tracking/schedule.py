"""When a graph's next snapshot is due."""

from graphtide.models.state import Stateful, Stored


class SnapshotSchedule(Stateful):
    due: Stored[int | None] = None  # a step; set while the graph differs from its last snapshot
    _flushed: Stored[bool] = False  # the last snapshot was asked for

    def __init__(self, step_length: int, every: int) -> None:
        self._step_length, self._every = step_length, every

    def changed(self, step: int) -> None:
        """Book the first step, from `step` on, that reaches a multiple of `every`."""
        if self.due is None:
            boundary = (step * self._step_length // self._every + 1) * self._every
            self.due = (boundary - 1) // self._step_length

    def rebook(self, step: int) -> None:
        """After `every` has changed."""
        if self.due is not None:
            self.due = None
            self.changed(step)

    def take(self, step: int) -> bool:
        """Whether a snapshot is to be taken at the end of `step`."""
        if self.due is None or step < self.due:
            return False
        self.due, self._flushed = None, False
        return True

    def flush(self) -> bool:
        """Whether a flush takes one. It does unless the schedule has just given the same."""
        is_repeat = self.due is None and not self._flushed
        self.due, self._flushed = None, True
        return not is_repeat
