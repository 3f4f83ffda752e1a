from hypothesis import given
from hypothesis import strategies as st

from graphtide.consumers.tracking.summing import SummedSteps
from graphtide.stream.settings.base import SECOND
from tests.support.tracking import table

IDS = st.sampled_from(["a", "b", "B", "007", "7", "é", "\U0001f600", "\uffff"])
WEIGHTS = st.sampled_from([0, 0.1, 0.7, 1, 3e9])


def edges(values):
    return st.lists(st.tuples(IDS, IDS, st.integers(0, 29), values), min_size=1, max_size=60)


def rows_of(summed):
    return [
        (step.step, *row)
        for step in summed
        for row in zip(
            step.sources, step.targets, step.weights, step.counts, step.removed, strict=True
        )
    ]


@given(edges(st.sampled_from([1, 2, 0, "remove"])), st.booleans())
def test_sums_match_applying_each_edge_in_time_order(sent, undirected):
    expected = {}
    for source, target, time, value in sorted(sent, key=lambda edge: edge[2]):
        key = (time // 10, *(sorted([source, target]) if undirected else [source, target]))
        weight, count, removed = expected.get(key, (0, 0, False))
        expected[key] = (0, 0, True) if value == "remove" else (weight + value, count + 1, removed)
    found = rows_of(SummedSteps(table(sent), 10 * SECOND, undirected))
    assert found == [(*key, *values) for key, values in sorted(expected.items())]


@given(edges(WEIGHTS), st.randoms())
def test_the_order_of_arrival_changes_no_bit(sent, random):
    shuffled = random.sample(sent, len(sent))
    first, second = (SummedSteps(table(each), 10 * SECOND, False) for each in (sent, shuffled))
    assert rows_of(first) == rows_of(second)


@given(edges(WEIGHTS))
def test_each_row_leads_back_to_the_edges_behind_it(sent):
    summed = SummedSteps(table(sent), 10 * SECOND, False)
    for step in summed:
        offsets = summed.edges_of(step.step, step.sources == "a")["offset"].to_pylist()
        ours = [n for n, edge in enumerate(sent) if (edge[0], edge[2] // 10) == ("a", step.step)]
        assert sorted(offsets) == ours
        later = [n for n, edge in enumerate(sent) if edge[2] // 10 >= step.step]
        assert sorted(summed.edges_from(step.step)["offset"].to_pylist()) == later


def test_keys_too_wide_for_one_integer_still_sort():
    sent = [(f"s{n:03}", f"t{n:03}", (99 - n) * 17_000_000) for n in range(100)]
    found = rows_of(SummedSteps(table(sent), 1, False))
    assert [row[1] for row in found] == [edge[0] for edge in reversed(sent)]
