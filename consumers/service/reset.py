"""Forgetting one graph, or everything. Nothing is deleted from the input and output topics."""

import time
from contextlib import closing, suppress

from graphtide.consumers.service.journal_writer import JournalWriter
from graphtide.consumers.service.kept import keep_wishes
from graphtide.consumers.service.published import resolve_open_alerts
from graphtide.consumers.service.stored import stored_graphs, stored_setup
from graphtide.consumers.tracking.frozen import UnknownGraphError
from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics


def reset_graph(log: Log, graph: str) -> None:
    """Goes through the journal, so workers may be running. Open incidents are resolved."""
    setup = stored_setup(log)
    home = journal.partition_of(graph, setup.journal_partitions)
    known = stored_graphs(log, [home])
    if graph not in known:
        for partition in set(range(setup.journal_partitions)) - {home}:
            with suppress(GraphtideError):  # it would only add suggestions
                known |= stored_graphs(log, [partition])
        raise UnknownGraphError(graph, sorted(known))
    with closing(JournalWriter(log, setup)) as writer:
        writer.append(graph, journal.Reset(graph=graph))


def reset_all(log: Log, *, reread: bool = False, patience: float = 0) -> int:
    """Deletes the stored state, whatever is wrong with it. No worker may be running.

    Ingest goes on where it was, unless it is to `reread`, which keeps the watches and mutes.
    Returns the number of open incidents that it resolved.
    """
    topics = Topics(log.settings)
    await_no_workers(log, patience)
    if reread:
        keep_wishes(log, patience)
    else:
        log.delete_topic(topics.kept)
    # The journal goes first and the state last: if this is cut short, workers ask for it again.
    log.delete_topic(topics.journal)
    log.delete_topic(topics.checkpoints)
    log.delete_group(topics.tracker_group)
    if reread or _is_past_the_end(log, topics):
        log.delete_group(topics.ingest_group)
    log.delete_topic(topics.state)
    # After the rest, so that no trouble with the alerts topic can stand in the way of a reset.
    try:
        return resolve_open_alerts(log, "every graph was reset", patience)
    except GraphtideError as error:
        raise GraphtideError(
            f"the stored state is deleted, but alerts may still be firing: {error}; "
            "reset again before any worker starts"
        ) from None


def await_no_workers(log: Log, patience: float) -> None:
    """One that was killed counts for up to its session timeout, which `patience` waits out."""
    topics = Topics(log.settings)
    deadline = time.monotonic() + patience
    while running := max(map(log.group_size, (topics.ingest_group, topics.tracker_group))):
        if time.monotonic() >= deadline:
            raise GraphtideError(f"stop every worker first: {running} still running")
        time.sleep(0.5)


def _is_past_the_end(log: Log, topics: Topics) -> bool:
    offsets = log.group_offsets(topics.ingest_group, topics.edges)
    ends = log.ends(topics.edges) if offsets and log.partitions(topics.edges) else {}
    return any(committed.offset > ends.get(p, 0) for p, committed in offsets.items())
