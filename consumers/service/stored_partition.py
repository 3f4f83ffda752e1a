"""One journal partition as Kafka holds it, for commands that look without asking a worker."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

from graphtide.stream import journal
from graphtide.stream.checkpoints import store
from graphtide.stream.checkpoints.format import load_outline
from graphtide.stream.log import Log, Topics, scan


def graphs_at(log: Log, partition: int, checkpoint: store.Reference) -> dict[str, Any]:
    """Each graph's state without its arrays, by name. Raises DamagedCheckpointError."""
    outline = load_outline(store.read(log, partition, checkpoint))
    return {graph["name"]: graph for graph in outline["graphs"]}


def entries_from(log: Log, partition: int, start: int) -> Iterator[journal.Entry]:
    """Up to the last that is committed just now."""
    topic = Topics(log.settings).journal
    if start < (stop := log.ends(topic)[partition]):
        with closing(log.reader(topic)) as reader:
            for record in scan(reader, partition, start, stop):
                yield journal.decode(record.value or b"")
