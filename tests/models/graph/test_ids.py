import numpy as np

from graphtide.models.graph.ids import IdTable
from tests.support import stateful


def churn(table, step):
    names = np.array([str(step + offset) for offset in (0, 3, 1, 3)], dtype=object)
    slots = table.add(names)
    assert (table.ids[slots] == names).all()
    table.release(slots[[0, 0]])
    assert table.find(names).tolist() == [-1, *slots[1:]]
    assert len(table) <= table.size <= 4
    return slots


def test_slots_are_reused_in_the_same_way_after_a_restore():
    stateful.check_restore_equals_carry_on(IdTable, churn, range(30), every=4)
    stateful.check_memory_is_bounded(IdTable, churn, range(1500), slack=2048)
