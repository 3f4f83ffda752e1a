import random

import pyarrow as pa
import pytest

from graphtide.stream import journal
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import MAX_VALUE_BYTES
from tests.support.tracking import table


def test_edges_too_many_for_one_record_are_split_in_order():
    noise = random.Random(1)
    edges = table([(noise.randbytes(500).hex(), "x", n) for n in range(3_000)])
    values = list(journal.encode(journal.Edges(graph="g", partition=2, table=edges)))
    assert len(values) > 1
    assert max(map(len, values)) <= MAX_VALUE_BYTES
    assert pa.concat_tables(journal.decode(value).table for value in values).equals(edges)


def test_a_newer_format_is_named_as_such():
    [value] = journal.encode(journal.Reset())
    with pytest.raises(GraphtideError, match="needs a newer graphtide"):
        journal.decode(bytes([journal.FORMAT + 1]) + value[1:])


@pytest.mark.parametrize(("name", "value"), [("id", "7"), ("kept.id", 7)])
def test_a_further_column_must_be_a_kept_one(name, value):
    edges = table([("a", "b", 1)]).append_column(name, [[value]])
    [value] = journal.encode(journal.Edges(graph="g", partition=0, table=edges))
    with pytest.raises(GraphtideError, match="not those of edges"):
        journal.decode(value)
