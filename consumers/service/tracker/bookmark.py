"""All that a tracker commits about one journal partition: its offset, with this as metadata."""

import json
from typing import NamedTuple, Self

from graphtide.consumers.service.transactions.state_topic import FORMAT, NEEDS_NEWER, is_ours
from graphtide.stream.checkpoints.store import Reference
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Committed


class Place(NamedTuple):
    """A point in a tracker's output. One entry can close any number of steps, so it may be cut."""

    offset: int = 0  # the entries before this one are done
    outputs: int = 0  # and so many of its own alerts, snapshots, rejections and ScoreRows


class Bookmark(NamedTuple):
    place: Place = Place()
    checkpoints: tuple[Reference, ...] = ()  # the last two, oldest first
    owner: str | None = None  # the URL of the worker that answers for its graphs

    def committed(self) -> Committed:
        metadata = {
            "format": FORMAT,
            "outputs": self.place.outputs,
            "checkpoints": [reference._asdict() for reference in self.checkpoints],
            "owner": self.owner,
        }
        return Committed(self.place.offset, json.dumps(metadata))

    @classmethod
    def of(cls, committed: Committed | None) -> Self:
        if committed is None or not is_ours(committed):
            return cls()
        stored = json.loads(committed.metadata)
        if (version := stored["format"]) > FORMAT:
            raise GraphtideError(f"the trackers' offsets have format {version}: {NEEDS_NEWER}")
        checkpoints = tuple(
            Reference(*(entry[name] for name in Reference._fields))
            for entry in stored["checkpoints"]
        )
        return cls(Place(committed.offset, stored["outputs"]), checkpoints, stored["owner"])
