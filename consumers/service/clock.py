from collections.abc import Callable

Clock = Callable[[], float]  # seconds since the Unix epoch


class Timer:
    """Due once `seconds` have passed since it was restarted, and at first."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self.seconds = seconds
        self._clock = clock
        self._started = float("-inf")

    def restart(self) -> None:
        self._started = self._clock()

    def elapsed(self) -> float:
        return abs(self._clock() - self._started)  # a clock may be set back

    def left(self) -> float:
        return max(self.seconds - self.elapsed(), 0)

    def is_due(self) -> bool:
        return not self.left()
