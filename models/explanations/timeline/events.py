"""Events with their times, entities and attributes (Tong's thesis, section 9.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.explanations.timeline.history import PastStep
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.view import Kind


class Link(NamedTuple):
    """The instances of one type, and which events or entities have them."""

    ids: Texts
    matrix: csr_array  # a row per event, or per entity for an attribute; a column per id
    of: str | None = None  # for an attribute, the type of entity that it describes


@dataclass(frozen=True)
class Events:
    """Each event has one time, a weight, and at least one entity."""

    times: Ints
    weights: Floats
    types: Mapping[str, Link]

    @classmethod
    def of_table(
        cls,
        times: Ints,
        entities: Mapping[str, Sequence[Texts]],
        attributes: Mapping[str, tuple[str, Texts]] | None = None,
        events: Texts | None = None,
        weights: Floats | None = None,
    ) -> "Events":
        """From columns of equal length, in which "" is an empty cell.

        A type of entity may have several columns. An attribute names the type that it describes,
        and belongs to the entity in that type's first column. Rows with the same time and the same
        id in `events` are one event, with the weight of the first; without an id a row is its own.
        """
        used = np.zeros(len(times), dtype=bool)
        for columns in entities.values():
            for column in columns:
                used |= column != ""
        rows = np.flatnonzero(used)
        first, event_of = _group(times[rows], None if events is None else events[rows])
        types = {}
        owners = {}
        for name, columns in entities.items():
            cells = np.concatenate([column[rows] for column in columns])
            types[name], numbers = _link(np.tile(event_of, len(columns)), len(first), cells)
            owners[name] = numbers[: len(rows)]
        for name, (entity, column) in (attributes or {}).items():
            if entity not in entities:
                raise ValueError(f"{name!r} describes {entity!r}, which is not a type of entity")
            if name in entities:
                raise ValueError(f"{name!r} cannot be both an entity and an attribute")
            cells = np.where(owners[entity] >= 0, column[rows], "")
            link, _ = _link(owners[entity], len(types[entity].ids), cells)
            types[name] = link._replace(of=entity)
        chosen = rows[first]
        return cls(
            times[chosen], np.ones(len(chosen)) if weights is None else weights[chosen], types
        )

    @classmethod
    def of_history(cls, steps: Sequence[PastStep], kind: Kind) -> "Events":
        """An event per step and pair, weighing log(1 + weight). The times are step numbers."""
        if not steps:
            return cls(np.empty(0, dtype=np.int64), np.empty(0), {})
        numbers, sources, targets, weights = zip(*steps, strict=True)
        ends = [Ids.joined(sources).texts(), Ids.joined(targets).texts()]
        return cls.of_table(
            np.repeat(numbers, [len(part) for part in weights]),
            {"source": ends[:1], "target": ends[1:]} if kind == "bipartite" else {"node": ends},
            weights=np.log1p(np.concatenate(weights)),
        )


def _group(times: Ints, events: Texts | None) -> tuple[Ints, Ints]:
    """The first row of each event, and the event of each row."""
    rows = np.arange(len(times))
    if events is None:
        return rows, rows
    named = np.where(events == "", len(rows) + rows, _numbered(events)[1])
    keys = np.unique(times, return_inverse=True)[1] * 2 * len(rows) + named
    _, first, event_of = np.unique(keys, return_index=True, return_inverse=True)
    return first, event_of


def _link(owners: Ints, owner_count: int, cells: Texts) -> tuple[Link, Ints]:
    """Which owner has which id, and the number of each cell's id, or -1."""
    filled = cells != ""
    numbers = np.full(len(cells), -1)
    ids, numbers[filled] = _numbered(cells[filled])
    entries = np.ones(filled.sum()), (owners[filled], numbers[filled])
    matrix = csr_array(entries, shape=(owner_count, len(ids)))
    matrix.data[:] = 1
    return Link(ids, matrix), numbers


def _numbered(ids: Texts) -> tuple[Texts, Ints]:
    """The distinct ids in the order of first appearance, and the number of each id among them."""
    table = IdTable()
    numbers = table.add(ids)
    return table.ids.texts(), numbers
