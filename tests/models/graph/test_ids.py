import numpy as np
import pytest

from graphtide.models.graph.id_table import IdTable, among
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.keys import KeyTable
from tests.support import stateful


def churn(table, step):
    names = np.array([str(step + offset) for offset in (0, 3, 1, 3)], dtype=object)
    slots = table.add(names)
    assert table.ids[slots].tolist() == names.tolist()
    table.release(slots[[0, 0]])
    assert table.find(names).tolist() == [-1, *slots[1:]]
    assert len(table) <= table.size <= 4
    return slots


def test_slots_are_reused_in_the_same_way_after_a_restore():
    stateful.check_restore_equals_carry_on(IdTable, churn, range(30), every=4)
    stateful.check_memory_is_bounded(IdTable, churn, range(1500), slack=2048)


def awkward_names(random, count):
    """Of all lengths around a word's, many of them alike but for their ends or a NUL."""
    letters = np.array(["a", "b", "\0", "é", "𝄞", "\udc80"], dtype=object)
    names = {"".join(random.choice(letters, random.integers(20))) for _ in range(count)}
    return np.array(sorted(names | {"x" * 5_000}), dtype=object)


@pytest.mark.parametrize("count", [5, 500])
def test_ids_come_back_as_they_went_in(count):
    random = np.random.default_rng(count)
    names = awkward_names(random, count)
    ids, rows = Ids.of(names), random.integers(len(names), size=count)
    assert [ids[row] for row in rows] == ids[rows].tolist() == names[rows].tolist()
    assert Ids.joined([ids[rows].packed(), ids[::2]]).tolist() == [*names[rows], *names[::2]]
    assert among(ids, names[rows]).tolist() == [name in names[rows].tolist() for name in names]


def test_the_table_agrees_with_a_dict_as_it_grows_and_shrinks():
    random = np.random.default_rng(0)
    names, table, slots = awkward_names(random, 4_000), IdTable(), {}
    for turn in range(120):
        added = random.choice(names, random.integers(400))
        for name, slot in zip(added, table.add(added).tolist(), strict=True):
            assert slots.setdefault(name, slot) == slot
        assert len(set(slots.values())) == len(slots) == len(table)
        held, listed = table.ids.copy(), table.ids.tolist()
        assert all(listed[slot] == name for name, slot in slots.items())
        gone = random.choice(
            np.array(list(slots), object), len(slots) // (2 if turn % 9 == 8 else 30)
        )
        table.release(np.array([slots[name] for name in gone], np.int64))
        slots = {name: slots[name] for name in slots.keys() - set(gone)}
        slots = dict(sorted(slots.items()))
        assert table.find(names).tolist() == [slots.get(name, -1) for name in names]
        assert held.tolist() == listed


@pytest.mark.parametrize("count", [1, 15, 16, 17, 20_000])
def test_one_call_numbers_ids_as_they_first_come_while_the_table_grows(count):
    random = np.random.default_rng(count)
    names = awkward_names(random, count)
    rows, table, slots = random.integers(len(names), size=count), IdTable(), {}
    expected = [slots.setdefault(name, len(slots)) for name in names[rows]]
    assert table.add(Ids.of(names)[rows]).tolist() == expected
    assert table.ids.tolist() == list(slots)


def test_ids_and_keys_whose_tags_collide_stay_apart():
    """Among 300,000 there are about twenty pairs that share all 31 bits."""
    count = 300_000
    ids, keys = Ids.of(map("{:07}".format, range(count))), np.arange(count) * 977 - 5
    for table, items in (IdTable(), ids), (KeyTable(), keys):
        assert (table.add(items[: count // 2]) == np.arange(count // 2)).all()
        assert (table.find(items[count // 2 :]) == -1).all()
        assert (table.add(items) == np.arange(count)).all()
