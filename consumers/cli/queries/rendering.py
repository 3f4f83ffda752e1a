"""An answer, given as its JSON, for a person or for a graph editor."""

import re
from collections.abc import Iterator
from typing import Any

import networkx as nx
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from graphtide.consumers.cli.terminal import for_rich
from graphtide.stream.escaping import for_terminal

_NOT_IN_XML = re.compile("[\ufffe\uffff]")
# By table, the columns that another one says in words. Without them it fits a terminal.
_SAID_IN_WORDS = {
    "activity": {"direction", "measure", "steps", "observed", "usual"},
    "incidents": {"kind"},
}


def as_tables(answer: dict[str, Any]) -> Iterator[RenderableType]:
    """A line for each plain field, then a table for each list of objects."""
    tables = {name: rows for name, rows in _flatten(answer) if _is_table(rows)}
    for name, value in _flatten(answer):
        if name not in tables and value not in (None, [], {}):
            yield Text.assemble((f"{name}: ", "dim"), for_rich(_cell(value)))
    for name, rows in tables.items():
        hidden = _SAID_IN_WORDS.get(name, ())
        keys = dict.fromkeys(key for row in rows for key in row if key not in hidden)
        columns = [key for key in keys if any(row.get(key) is not None for row in rows)]
        table = Table(title=name, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
        for key in columns:
            is_number = isinstance(rows[0].get(key), int | float)
            table.add_column(
                key,
                justify="right" if is_number else "left",
                overflow="fold",
                no_wrap=key == "id",  # it is copied into other commands
            )
        for row in rows:
            table.add_row(*(for_rich(_cell(row.get(key))) for key in columns))
        yield Text()
        yield table


def as_graphml(answer: dict[str, Any]) -> str:
    """The answer's `nodes` and `edges`. In a bipartite graph, ids start with their side."""
    graph = nx.DiGraph() if answer.get("directed") else nx.Graph()
    has_sides = any(node["side"] for node in answer["nodes"])

    def name(node: str, side: str) -> str:
        return _for_xml(f"{side}:{node}" if has_sides else node)

    for node in answer["nodes"]:
        label = _for_xml(node["node"])
        graph.add_node(name(node["node"], node["side"]), label=label, **_attributes(node, "node"))
    for edge in answer["edges"]:
        ends = name(edge["source"], "source"), name(edge["target"], "target")
        graph.add_edge(*ends, **_attributes(edge, "source", "target"))
    return "\n".join(nx.generate_graphml(graph, named_key_ids=True))


def _attributes(item: dict[str, Any], *skipped: str) -> dict[str, Any]:
    return {
        key: _for_xml(value) if isinstance(value, str) else value
        for key, value in item.items()
        if key not in skipped and isinstance(value, str | int | float)
    }


def _for_xml(text: str) -> str:
    return _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], for_terminal(text))


def _flatten(answer: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in answer.items():
        if isinstance(value, dict) and "node" not in value:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _cell(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.6g}"
        case list():
            return ", ".join(map(_cell, value))
        case {"node": node, **rest} if set(rest) <= {"side"}:
            return str(node)
        case dict():
            return " ".join(f"{key}={_cell(v)}" for key, v in value.items() if v is not None)
    return str(value)
