import random

from graphtide.stream.checkpoints.format import dump, load
from graphtide.stream.edges import joined
from graphtide.stream.settings.base import SECOND
from graphtide.stream.steps import HELD_COLUMNS, OpenSteps, with_partition
from tests.support.tracking import table


def test_a_trickle_is_held_in_few_batches_and_equal_times_keep_their_order():
    times = random.Random(0).choices(range(20), k=500)
    held = OpenSteps()
    for offset, time in enumerate(times):
        held.add(with_partition(table([("a", "b", time)], offset), 0))
    assert (len(held), held.oldest(), held.newest()) == (500, 0, 19 * SECOND)

    taken = held.take_before(10 * SECOND)
    assert taken["offset"].num_chunks < 10
    expected = sorted((time, offset) for offset, time in enumerate(times) if time < 10)
    assert taken.sort_by("time")["offset"].to_pylist() == [offset for _, offset in expected]
    assert len(held) == 500 - len(expected)


def test_further_columns_outlast_merging_and_a_restart_whichever_edges_have_them():
    held = OpenSteps()
    for time, name in enumerate(["kept.id", None, "any other", "kept.id"]):
        edges = table([("a", "b", time)])
        held.add(with_partition(edges.append_column(name, [[f"v{time}"]]) if name else edges, 0))
    restored = OpenSteps()
    restored.restore(load(dump(held.state())))
    for each in (held, restored):
        each.forget("nobody")
        edges = joined([each.take_before(SECOND), each.take_after(2 * SECOND), each.take_all()])
        assert edges.column_names == [*HELD_COLUMNS.names, "kept.id", "any other"]
        assert edges["kept.id"].to_pylist() == ["v0", "v3", None, None]
        assert edges["any other"].to_pylist() == [None, None, None, "v2"]
