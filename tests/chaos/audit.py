"""Two independent checks of what a run left in Kafka."""

from collections import Counter
from contextlib import closing

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.service.tracker.recovery import recover
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.log import Topics, scan
from tests.support import workload
from tests.support.log import read_all
from tests.support.stateful import assert_same
from tests.support.stepping import Service


def audit(log, settings):
    topics = Topics(log.settings)
    records = read_all(log, topics.edges)
    output = workload.output_of(log)
    assert all(output.values()), "the run was too short to prove anything"
    owed = workload.weights_owed(records, output["rejected"])
    assert stored_weights(log) == owed
    assert _weights_in(output["scores"]) == owed
    assert_same(output, _undisturbed(records, settings), 1e-9)
    return {"input records": len(records)} | {name: len(output[name]) for name in output}


def _weights_in(rows):
    weights = Counter()
    for row in rows:
        weights[row["graph"], row["source"], row["target"]] += row["weight"]
    return weights


def _undisturbed(records, settings):
    service = Service(**settings)
    for record in records:
        service.send(record.value, partition=record.partition)
    service.start()
    service.settle()
    return workload.output_of(service.log)


def stored_weights(log):
    """As a new owner would find them. A worker stopped in a rebalance leaves no last checkpoint."""
    topics, weights = Topics(log.settings), Counter()
    for partition, committed in log.group_offsets(topics.tracker_group, topics.journal).items():
        found = recover(log, partition, Bookmark.of(committed).checkpoints, Tracker.loaded)
        assert (found.faults, found.loss) == ([], None)
        tracker, checkpoint = found.state or Tracker(), found.checkpoint
        with closing(log.reader(topics.journal)) as reader:
            start = checkpoint.offset if checkpoint else 0
            for record in scan(reader, partition, start, committed.offset):
                list(tracker.apply(journal.decode(record.value)))
        for graph in tracker.graphs:
            weights.update({(graph, *pair): w for pair, w in _weights_of(tracker, graph).items()})
    return weights


def _weights_of(tracker, graph):
    view = tracker.freeze(graph).view
    matrix = view.adjacency.tocoo()
    return {
        (view.ids[row], view.ids[column]): weight
        for row, column, weight in zip(*matrix.coords, matrix.data, strict=True)
        if row < view.source_count
    }
