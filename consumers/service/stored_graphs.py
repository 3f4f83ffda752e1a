"""The names of the stored graphs, read from Kafka, so that no worker need be running."""

from graphtide.consumers.service.stored_partition import entries_from, graphs_at
from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.transactions.state_topic import read_offsets
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import DamagedCheckpointError
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, OutOfRangeError, Topics

_ATTEMPTS = 3


def stored_graphs(log: Log, partition: int) -> set[str]:
    """Those that the journal partition's tracker has, once it has read all of it."""
    for _ in range(_ATTEMPTS):
        try:
            return _through_journal(log, partition, *_at_checkpoint(log, partition))
        except OutOfRangeError:  # a running worker may have just trimmed it
            continue
        except ValueError:
            break
    raise GraphtideError(
        f"the state of journal partition {partition} is damaged or gone; "
        "`graphtide reset --reread` builds every graph again"
    )


def _at_checkpoint(log: Log, partition: int) -> tuple[set[str], int]:
    """The graphs in the newest checkpoint that opens, and its offset in the journal."""
    committed = read_offsets(log, Topics(log.settings).tracker_group).get(partition)
    for checkpoint in reversed(Bookmark.of(committed).checkpoints):
        try:
            return set(graphs_at(log, partition, checkpoint)), checkpoint.offset
        except DamagedCheckpointError:
            continue
    return set(), 0


def _through_journal(log: Log, partition: int, names: set[str], start: int) -> set[str]:
    for entry in entries_from(log, partition, start):
        match entry:
            case journal.Edges() | journal.Watch():
                names.add(entry.graph)
            case journal.Reset():
                names = {name for name in names if entry.graph not in (None, name)}
    return names
