"""Drives a Tracker by hand, as ingest would."""

import pyarrow as pa

from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.events import GraphAdvanced, StepClosed
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.stream import journal
from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.edges import EDGE_COLUMNS
from graphtide.stream.records import Alert
from graphtide.stream.settings.base import SECOND

NOW = 1_800_000_000


def table(edges, first_offset=0):
    """From (source, target, seconds), with perhaps a weight, "remove" or "undated" after."""
    rows = [
        {
            "source": source,
            "target": target,
            "time": round(time * SECOND),
            "weight": float(rest[0]) if rest and not isinstance(rest[0], str) else 1.0,
            "remove": rest == ["remove"],
            "offset": offset,
            "row": -1,
            "dated": rest != ["undated"],
        }
        for offset, (source, target, time, *rest) in enumerate(edges, first_offset)
    ]
    return pa.Table.from_pylist(rows, EDGE_COLUMNS)


class Driven:
    def __init__(self, partitions=1, **settings):
        """Settings are named as `graph__step`."""
        self.tracker = Tracker()
        self.events = []
        self.wall = NOW
        self.positions = dict.fromkeys(range(partitions), 0)
        self.backlog = dict.fromkeys(range(partitions), 0)
        self.configure(**settings)

    def apply(self, entry):
        for value in journal.encode(entry):
            self.events += self.tracker.apply(journal.decode(value))

    def configure(self, **settings):
        named = {name.replace("__", "."): value for name, value in settings.items()}
        self.apply(journal.Configure(settings=load_settings(None, named).journaled()))

    def send(self, *edges, partition=0, graph="default", as_one_record=False):
        edges, first = table(edges, self.positions[partition]), self.positions[partition]
        if as_one_record:
            edges = edges.set_column(5, "offset", pa.repeat(first, len(edges)))
        self.positions[partition] += len(edges)
        wall = self.wall * SECOND
        self.apply(journal.Edges(graph=graph, partition=partition, wall=wall, table=edges))
        self.progress(times={partition: edges["time"][-1].as_py()})

    def progress(self, times=None, flush=()):
        reached = {
            number: journal.Reached(position=position, time=(times or {}).get(number))
            for number, position in self.positions.items()
        }
        ends = {number: at + self.backlog.get(number, 0) for number, at in self.positions.items()}
        wall = self.wall * SECOND
        self.apply(journal.Progress(wall=wall, ends=ends, reached=reached, flush=list(flush)))

    def flush(self, graph="default"):
        self.progress(flush=[graph])

    def wait(self, seconds, beat=1):
        for _ in range(seconds // beat):
            self.wall += beat
            self.progress()

    def restart(self):
        stored = dump(self.tracker.state())
        self.tracker = Tracker()
        self.tracker.restore(load(stored))

    def of(self, kind, graph=None):
        found = [event for event in self.events if isinstance(event, kind)]
        return [event for event in found if graph is None or event.graph == graph]

    def steps(self, graph="default"):
        return [step for step in self.of(StepClosed, graph) if step.events]

    def closed(self, graph="default"):
        """The start, in seconds, of each step that closed with edges in it."""
        return [step.time // SECOND for step in self.steps(graph)]

    def alerts(self, status="firing", graph=None):
        return [alert for alert in self.of(Alert, graph) if alert.status == status]

    def late(self):
        return sum(advanced.late for advanced in self.of(GraphAdvanced))

    def weights(self, graph="default"):
        view = self.tracker.freeze(graph).view
        matrix = view.adjacency.tocoo()
        return {
            (view.ids[row], view.ids[column]): weight
            for row, column, weight in zip(*matrix.coords, matrix.data, strict=True)
            if view.kind != "bipartite" or row < view.source_count
        }
