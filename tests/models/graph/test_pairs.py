import numpy as np
import pytest

from graphtide.models.graph.pairs import PairTable, sort_if_easy


def shuffled_within(reach, count=3_000):
    """Distinct keys, each at most about so far from its place in order."""
    return np.argsort(np.arange(count) + reach * np.random.default_rng(reach).random(count)) << 30


@pytest.mark.parametrize(("reach", "is_easy"), [(0, True), (10, True), (3_000, False)])
def test_insertion_sorts_keys_that_are_nearly_in_order_and_no_others(reach, is_easy):
    keys = shuffled_within(reach)
    rows = np.empty(len(keys) - 7, np.int64)
    assert sort_if_easy(keys, 7, rows) == is_easy
    assert not is_easy or rows.tolist() == (np.argsort(keys[7:]) + 7).tolist()


@pytest.mark.parametrize("reach", [0, 10, 3_000])
def test_large_additions_are_merged_in_order_however_they_come(reach):
    keys, table, expected = shuffled_within(reach), PairTable({}), {}
    for part in keys[::3].copy(), keys[:2_000], keys:
        rows = table.add(part)
        table.weights[rows] += part + 1
        expected |= {key: expected.get(key, 0) + key + 1 for key in part.tolist()}
        table.tidy(len(expected))
        stored = table.keys[: table.size].tolist(), table.weights[: table.size].tolist()
        assert list(zip(*stored, strict=True)) == sorted(expected.items())
