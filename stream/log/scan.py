from collections.abc import Iterator

from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.log.interface import Reader
from graphtide.stream.log.pieces import Record

_POLL_SECONDS = 0.1
_PATIENCE = 150  # polls without progress


def scan(reader: Reader, partition: int, start: int, stop: int) -> Iterator[Record]:
    """The records from `start` up to `stop`, which must not be past the partition's stable end.

    It ends by the reader's position, since a marker or an aborted record may hold the last offset.
    """
    reader.assign({partition: start})
    position, stuck = start, 0
    while position < stop:
        for record in reader.poll(_POLL_SECONDS).get(partition, []):
            if record.offset < stop:
                yield record
        before, position = position, reader.positions()[partition]
        stuck = stuck + 1 if position == before else 0
        if stuck > _PATIENCE:
            raise UnavailableError(f"could not read past offset {position}: Kafka did not answer")
