from dataclasses import dataclass

import numpy as np
import pytest

from graphtide.models.state import Parts, Stateful, Stored
from tests.support.stateful import assert_same, stored

RECORD = np.dtype([("step", np.int64), ("sums", np.float64, 2)])


@dataclass
class Note:
    text: str
    span: tuple[int, int]


class Part(Stateful):
    count: Stored[int] = 0


class Model(Stateful):
    notes: Stored[dict[int, Note]]
    records: Stored[np.ndarray]
    _optional: Stored[Part | None]
    parts: Stored[Parts[Part]]
    scratch: int = 0

    def __init__(self, *names):
        self.notes, self.records = {}, np.zeros(0, RECORD)
        self._optional = Part() if names else None
        self.parts = Parts({name: Part() for name in names})


def used(*names):
    model = Model(*names)
    model.notes, model.scratch = {7: Note("ß", (np.int64(1), 2))}, 5
    model.records = np.array([(3, [0.5, 1.5])], RECORD)
    for part in filter(None, (model._optional, *model.parts.values())):
        part.count = 4
    return model


def test_declared_fields_come_back_with_their_types_and_others_do_not():
    (model := Model("a")).restore(stored(used("a").state()))
    assert (model.notes, model.scratch) == ({7: Note("ß", (1, 2))}, 0)
    assert_same(model.records, used().records)
    assert (model._optional.count, model.parts["a"].count) == (4, 4)


def test_a_part_that_is_turned_off_is_dropped_and_one_that_is_turned_on_starts_anew():
    (model := Model("b", "c")).restore(stored(used("a", "b").state()))
    assert {name: part.count for name, part in model.parts.items()} == {"b": 4, "c": 0}
    (model := Model("a")).restore(stored(used().state()))
    assert model._optional.count == 0
    (model := Model()).restore(stored(used("a").state()))
    assert model._optional is None


def test_a_field_that_was_not_stored_is_an_error_and_no_default():
    with pytest.raises(KeyError, match="count"):
        Part().restore({})
