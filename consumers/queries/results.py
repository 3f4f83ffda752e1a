"""What the answers to all queries have in common."""

import html
import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any, get_args, get_origin

import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from graphtide.models.graph.view import Side
from graphtide.stream.errors import GraphtideError

_Lists = dict[str, tuple[type[BaseModel] | None, list[Any]]]  # by name, with their items' model
_MAIN_LISTS = "nodes", "scores", "partners"
_ROWS_SHOWN, _LETTERS_SHOWN = 20, 120


class Tabular:
    """Holds lists that turn into tables, and shows them in a notebook."""

    def to_arrow(self, name: str | None = None) -> pa.Table:
        """The list of that name, such as "edges", or else the main one.

        >>> from graphtide.consumers.queries import centrality, load
        >>> graph = load(pa.table({"source": ["ann", "bob"], "target": ["KDD", "KDD"]}))
        >>> centrality(graph).to_arrow()["node"].to_pylist()
        ['KDD', 'ann', 'bob']
        """
        lists = self._tables()
        if name is None:
            filled = [name for name in (*_MAIN_LISTS, *lists) if name in lists and lists[name][1]]
            name = [*filled, *lists][0]
        if name not in lists:
            raise GraphtideError(f"there is no list {name!r}, but {', '.join(map(repr, lists))}")
        model, items = lists[name]
        if model is None:
            return pa.Table.from_pylist(items)
        rows = [item.model_dump(by_alias=False) for item in items]
        return pa.table({key: [_cell(row[key]) for row in rows] for key in model.model_fields})

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def _repr_html_(self) -> str:
        filled = [name for name, (_, items) in self._tables().items() if items]
        return "".join(_as_html(name, self.to_arrow(name)) for name in filled)

    def _tables(self) -> _Lists:
        raise NotImplementedError


class Part(BaseModel):
    """A piece of an answer. On the command line, a list of them is a table."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class NamedNode(Part):
    node: str
    """The node's id."""
    side: Side | None
    """Null unless the graph is bipartite."""


class WeightedEdge(Part):
    """In a bipartite graph, `source` is on the source side."""

    source: str
    target: str
    weight: float


class Result(Part, Tabular):
    """An answer that has `nodes` and `edges` is a subgraph, and can be written as GraphML."""

    graph: str
    """The graph's name."""
    time: datetime
    """The end of the step that the answer is about."""

    def _tables(self) -> _Lists:
        return dict(_lists_in(self))

    def _repr_html_(self) -> str:
        plain = {key: value for key, value in self if isinstance(value, str | float | datetime)}
        return _as_html(type(self).__name__, pa.Table.from_pylist([plain])) + super()._repr_html_()


def _lists_in(part: BaseModel) -> Iterator[tuple[str, tuple[type[BaseModel] | None, list[Any]]]]:
    for name, field in type(part).model_fields.items():
        value, hint = getattr(part, name), field.annotation
        if get_origin(hint) is list and hasattr(item := get_args(hint)[0], "model_fields"):
            yield name, (item, value)
        elif isinstance(value, BaseModel):
            yield from _lists_in(value)
        elif isinstance(value, dict):
            yield from ((key, (None, rows)) for key, rows in value.items() if type(rows) is list)


def _cell(value: object) -> object:
    """A dict's keys vary from row to row, which a column cannot hold, so it becomes JSON."""
    return json.dumps(value, default=str) if isinstance(value, dict) else value


def _as_html(title: str, table: pa.Table) -> str:
    def row(tag: str, values: Any) -> str:
        texts = (
            f"{v:.6g}" if isinstance(v, float) else "" if v is None else str(v) for v in values
        )
        cells = (f"<{tag}>{html.escape(text[:_LETTERS_SHOWN])}</{tag}>" for text in texts)
        return f"<tr>{''.join(cells)}</tr>"

    rows = [row("td", each.values()) for each in table.slice(0, _ROWS_SHOWN).to_pylist()]
    more = f" ({_ROWS_SHOWN} of {len(table):,})" * (len(table) > _ROWS_SHOWN)
    caption = f"<caption>{html.escape(title)}{more}</caption>"
    return f"<table>{caption}{row('th', table.column_names)}{''.join(rows)}</table>"
