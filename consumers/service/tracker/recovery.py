"""Finding a state from which the journal can be replayed."""

import logging
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import DamagedCheckpointError
from graphtide.stream.checkpoints.store import Reference
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics

_State = TypeVar("_State")

logger = logging.getLogger(__name__)


class Recovered(NamedTuple, Generic[_State]):
    state: _State | None  # None if it starts from the journal's first entry, or cannot start
    checkpoint: Reference | None
    faults: list[str]  # of the checkpoints passed over
    loss: str | None = None  # why nothing is left to start from


def recover(
    log: Log, partition: int, checkpoints: tuple[Reference, ...], opened: Callable[[bytes], _State]
) -> Recovered[_State]:
    """The newest checkpoint that opens, or else the empty state if the journal is still whole."""
    faults = []
    for checkpoint in reversed(checkpoints):
        try:
            saved = store.read(log, partition, checkpoint)
        except DamagedCheckpointError as error:
            faults.append(str(error))
            continue
        try:
            return Recovered(opened(saved), checkpoint, faults)
        except GraphtideError as error:
            faults.append(str(error))
        except Exception as error:
            logger.exception("A checkpoint of journal partition %d did not open", partition)
            faults.append(f"the checkpoint did not open ({error!r:.200})")
    topic = Topics(log.settings).journal
    if log.partitions(topic) and log.starts(topic)[partition] == 0:
        return Recovered(None, None, faults)
    loss = f"it has no usable checkpoint ({'; '.join(faults) or 'none left'})"
    return Recovered(None, None, faults, loss)
