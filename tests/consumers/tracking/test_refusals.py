import json

from graphtide.stream import journal
from graphtide.stream.records import Rejected
from graphtide.stream.settings.base import SECOND
from tests.support.decoding import decode, kept
from tests.support.tracking import NOW, Driven


def test_kept_fields_outlast_a_restart_and_new_settings_and_are_in_the_original():
    driven = Driven(limits__edges=1)
    edge = {"source": "z", "time": NOW - 100}
    for partition, (record, keep) in enumerate(
        [
            (edge | {"target": ["b", "c"], "id": [1, None]}, ["id"]),
            (edge | {"target": "d", "time": None, "op": "add"}, ["op"]),  # it waits for a time
            (edge | {"target": "e"}, []),
            (edge | {"source": "a", "target": "a"}, []),
        ]
    ):
        [edges] = decode(record, keep=keep).edges.values()
        if not edges["dated"][0].as_py():
            edges = edges.set_column(2, "time", [[(NOW + 100) * SECOND]])
        entry = journal.Edges(graph="default", partition=partition, wall=NOW * SECOND, table=edges)
        driven.apply(entry)
        driven.restart()
    driven.flush()
    originals = [json.loads(each.original) for each in driven.of(Rejected)]
    assert [each.get("kept") for each in originals] == [{"id": ["1", None]}, {"op": "add"}, None]
    assert kept(decode(*originals, keep="id"), "id") == ["1", None, None, None]
