"""Finding a state from which the journal can be replayed."""

import logging
from typing import NamedTuple

from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import DamagedCheckpointError, load
from graphtide.stream.checkpoints.store import Reference
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics

logger = logging.getLogger(__name__)


class Recovered(NamedTuple):
    tracker: Tracker | None  # None if nothing is left to start from
    checkpoint: Reference | None  # None if it starts from the journal's first entry
    faults: list[str]  # of the checkpoints passed over


def recover(log: Log, partition: int, checkpoints: tuple[Reference, ...]) -> Recovered:
    """The newest checkpoint that opens, or else the empty state if the journal is still whole."""
    faults = []
    for checkpoint in reversed(checkpoints):
        try:
            saved = store.read(log, partition, checkpoint)
        except DamagedCheckpointError as error:
            faults.append(str(error))
            continue
        try:
            tracker = Tracker()
            tracker.restore(load(saved))
            return Recovered(tracker, checkpoint, faults)
        except GraphtideError as error:
            faults.append(str(error))
        except Exception as error:
            logger.exception("A checkpoint of journal partition %d did not open", partition)
            faults.append(f"the checkpoint did not open ({error!r:.200})")
    is_whole = log.starts(Topics(log.settings).journal)[partition] == 0
    return Recovered(Tracker() if is_whole else None, None, faults)
