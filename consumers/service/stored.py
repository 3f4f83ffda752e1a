"""The stored state as seen from outside: read from Kafka, whether workers run or not.

A journal partition is stored as its newest checkpoint that opens, and the journal from there on.
Nothing here builds a graph, so a look is cheap and needs no compiled code.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.recovery import recover
from graphtide.consumers.service.transactions.hanging import refuse_if_hanging
from graphtide.consumers.service.transactions.state_topic import (
    Commits,
    Setup,
    is_ours,
    read_offsets,
    read_setup,
)
from graphtide.consumers.tracking.upgrading import upgrade_outline
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import load_outline
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, OutOfRangeError, Record, Topics, scan

ATTEMPTS = 3  # a running worker may trim what is being read
_ABORT_SECONDS = 15  # brokers look for timed-out transactions every 10 s

# What people have asked for on top of the settings. To forget a node also ends its watch and mute.
Wish = journal.Watch | journal.Mute | journal.Forget


class DamagedStateError(GraphtideError):
    def __init__(self, partition: int, cause: str) -> None:
        super().__init__(
            f"the state of journal partition {partition} is damaged or gone: {cause}; "
            "`graphtide reset --reread` builds every graph again"
        )


class Outline(NamedTuple):
    """One journal partition as its tracker will have it, once that has read all of it."""

    graphs: dict[str, list[Wish]]  # with the entries that would set its watches and mutes again
    gaps: list[str]  # what could not be read


def stored_setup(log: Log) -> Setup:
    if setup := read_setup(log):
        return setup
    raise GraphtideError(f"nothing is stored under kafka.prefix {log.settings.prefix!r}")


def stored_graphs(log: Log, partitions: Iterable[int]) -> set[str]:
    """Their names. Raises DamagedStateError rather than leave any out."""
    names: set[str] = set()
    for partition in partitions:
        for _ in range(ATTEMPTS):
            if not (found := outline(log, partition)).gaps:
                break
        else:
            raise DamagedStateError(partition, found.gaps[0])
        names |= found.graphs.keys()
    return names


def outline(log: Log, partition: int) -> Outline:
    """As much as can be read."""
    topics = Topics(log.settings)
    topic, checkpoints = topics.journal, _bookmark(log, partition).checkpoints
    found = recover(
        log, partition, checkpoints if log.partitions(topics.checkpoints) else (), _wishes_in
    )
    graphs, gaps = found.state or {}, [found.loss] if found.loss else []
    if log.partitions(topic) <= partition:
        return Outline(graphs, [*gaps, f"{topic} has been deleted"])
    start = found.checkpoint.offset if found.checkpoint else 0
    if (first := log.starts(topic)[partition]) > start and not gaps:
        gaps.append(f"its entries before offset {first} are gone")
    for entry in _entries(log, partition, max(start, first), gaps.append):
        match entry:
            case journal.Edges():
                graphs.setdefault(entry.graph, [])
            case journal.Watch():
                graphs.setdefault(entry.graph, []).append(entry)
            case journal.Mute() if entry.graph in graphs or gaps:
                graphs.setdefault(entry.graph, []).append(entry)
            case journal.Forget() if graphs.get(entry.graph):
                graphs[entry.graph].append(entry)
            case journal.Reset():
                graphs = {n: each for n, each in graphs.items() if entry.graph not in (None, n)}
    return Outline(graphs, gaps)


def closed_before(log: Log) -> dict[str, int]:
    """By graph, the time before which its steps have closed, as its tracker last committed it."""
    commits = Commits(log)
    closed, offsets = commits.watermarks(), commits.offsets(Topics(log.settings).tracker_group)
    for partition, committed in offsets.items():
        for entry in _entries(log, partition, committed.offset, lambda gap: None):
            if isinstance(entry, journal.Reset):  # which the tracker is yet to reach
                closed = {n: at for n, at in closed.items() if entry.graph not in (None, n)}
    return closed


def journal_records(log: Log, partition: int, start: int, stop: int) -> Iterator[Record]:
    if start < stop:
        with closing(log.reader(Topics(log.settings).journal)) as reader:
            yield from scan(reader, partition, start, stop)


def settled_ends(log: Log, topic: str, patience: float) -> dict[int, int]:
    """The topic's ends as of now, once every transaction before them has ended.

    `patience` is the workers' session timeout, after which a dead one's is aborted, or 0.
    """
    refuse_if_hanging(log, topic)
    ends = log.ends(topic, stable=False)
    deadline = time.monotonic() + (patience and patience + _ABORT_SECONDS)
    while any(stable < ends.get(p, 0) for p, stable in log.ends(topic).items()):
        if time.monotonic() >= deadline:
            raise GraphtideError(f"a transaction is still open in {topic}; try again")
        time.sleep(0.1)
    return ends


def _bookmark(log: Log, partition: int) -> Bookmark:
    topics = Topics(log.settings)
    committed = log.group_offsets(topics.tracker_group, topics.journal).get(partition)
    if not (committed and is_ours(committed)):
        committed = read_offsets(log, topics.tracker_group).get(partition)
    return Bookmark.of(committed)


def _entries(
    log: Log, partition: int, start: int, on_gap: Callable[[str], None]
) -> Iterator[journal.Entry]:
    """Up to the last that is committed just now."""
    stop = log.ends(Topics(log.settings).journal)[partition]
    try:
        for record in journal_records(log, partition, start, stop):
            try:
                yield journal.decode(record.value or b"")
            except GraphtideError as error:
                on_gap(f"its entry at offset {record.offset} failed: {error}")
    except OutOfRangeError as error:
        on_gap(f"its entries from offset {error.offset} are gone")


def _wishes_in(checkpoint: bytes) -> dict[str, list[Wish]]:
    upgrade_outline(outline := load_outline(checkpoint))
    graphs = outline["graphs"]
    return {graph["name"]: list(_wishes(graph["name"], graph["engine"])) for graph in graphs}


def _wishes(graph: str, engine: dict[str, Any]) -> Iterator[Wish]:
    for node, side, watched in engine["watchlist"]["nodes"]:
        yield journal.Watch(graph=graph, watched=watched, nodes=[{"node": node, "side": side}])
    for *ends, watched in engine["watchlist"]["pairs"]:
        pair = dict(zip(("source", "source_side", "target", "target_side"), ends, strict=True))
        yield journal.Watch(graph=graph, watched=watched, pairs=[pair])
    yield from map(journal.Mute.model_validate, engine["mutes"]["by_pattern"].values())
