"""The mutes that people have set on one graph, each until a time."""

import glob
from collections.abc import Mapping

from graphtide.models.anomalies.muting import EVERYTHING, Muting
from graphtide.models.anomalies.redaction import Redaction
from graphtide.models.state import Stateful, Stored
from graphtide.stream.journal import END_OF_TIME, Mute

MOST_MUTES = 200


class Mutes(Stateful):
    """`by_pattern` is replaced and never changed, so any thread may read it."""

    by_pattern: Stored[Mapping[str, Mute]]

    def __init__(self, closing_time: int) -> None:
        """`closing_time` is how long after its start a live step may still be open."""
        self.by_pattern = {}
        self._closing_time = closing_time
        self._patterns: list[str] = []
        self._muting: Muting | None = None  # of those, kept for the ids that it has matched

    def change(self, mute: Mute) -> None:
        others = {key: old for key, old in self.by_pattern.items() if key != mute.pattern}
        self.by_pattern = others if mute.until is None else {**others, mute.pattern: mute}

    def forget(self, name: str) -> None:
        self.by_pattern = {
            pattern: Mute.model_validate(Redaction(name).of(mute.model_dump()))
            for pattern, mute in self.by_pattern.items()
            if pattern not in (name, glob.escape(name))
        }

    def expire(self, wall: int) -> None:
        if self.by_pattern and wall < END_OF_TIME:
            self.by_pattern = self._lasting_beyond(wall - self._closing_time)

    def at(self, time: int) -> Muting | None:
        """For the step that starts then."""
        patterns = self._in_force(time)
        if patterns != self._patterns:
            self._patterns, self._muting = patterns, Muting(patterns) if patterns else None
        return self._muting

    def are_total(self, time: int) -> bool:
        return EVERYTHING in self._in_force(time)

    def _in_force(self, time: int) -> list[str]:
        lasting = self._lasting_beyond(time).items()
        return [key for key, mute in lasting if mute.since <= time + self._closing_time]

    def _lasting_beyond(self, time: int) -> dict[str, Mute]:
        return {key: mute for key, mute in self.by_pattern.items() if (mute.until or 0) > time}
