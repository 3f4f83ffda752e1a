import random

from graphtide.stream.settings.base import SECOND
from graphtide.stream.steps import OpenSteps, with_partition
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
