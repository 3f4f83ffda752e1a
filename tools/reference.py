"""Writes the pages that the code defines: settings, records, columns, metrics and JSON Schemas."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.scores import LEADING
from graphtide.consumers.web.metric_list import DECLARED
from graphtide.models.edge_features.columns import COLUMNS, PROXIMITY
from graphtide.models.edge_features.placement import HUB
from graphtide.stream import inputs, records

FOLDER = Path(__file__).parents[1] / "docs"
GENERATED = "<!-- Written by `make docs` from the code. -->"

RECORDS: dict[str, tuple[type[BaseModel], str]] = {
    "edge": (inputs.Edge, "edges"),
    "edge-batch": (inputs.EdgeBatch, "edges"),
    "flush": (inputs.Flush, "edges"),
    "alert": (records.Alert, "alerts"),
    "snapshot": (records.Snapshot, "snapshots"),
    "rejected": (records.Rejected, "rejected"),
}

SETTINGS_INTRODUCTION = """\
Settings come from a TOML file (`--config`), then from `GRAPHTIDE_SECTION__KEY` in the
environment, then from flags (`--set section.key=value`); the later wins. Every key has a default,
and an unknown key is an error. A list or a table is JSON in the environment and TOML in `--set`,
and a longer name reaches into a table: `--set graphs.logins.graph.step=10m`.
Durations are written as `"500ms"`, `"90s"`, `"1h30m"`, `"1d"` or `"4w"`.

```toml
[graph]
kind = "directed"
step = "5m"

[proximity]
watch = [{ node = "alice" }]
```

A stored graph depends on `graph.kind`, `graph.step`, `graph.aggregation` and `proximity.degrees`.
Changing one takes a [reset](operations.md#reset) of that graph. Its other settings may change at
any restart, [`window` and `half_life`](concepts.md#changing-the-window-or-the-half-life) too."""

GRAPHS = """\
## [graphs]

`[graphs.NAME]` overrides keys of `[graph]`, `[proximity]`, `[alerts]`, `[snapshots]` and
`[scores]` for the graph of that name,
 or for those that match it as a shell pattern. See
[settings for each graph](concepts.md#settings-for-each-graph)."""

RECORDS_INTRODUCTION = """\
Every record is one JSON object. Ids are text. Output times are RFC 3339 in UTC. Later versions
may add fields, so ignore those that you do not know. [Input](input.md) says what else is accepted
as an edge, and lists the rejection codes; [alerts](alerts.md) describes `kind` and `evidence`."""

COLUMNS_INTRODUCTION = """\
The columns of a row of [scores](scores.md). The fields of `input.keep` follow `kind`, as text.
Later versions may add columns, so choose a model's by name."""

OWN, IN_STEP = "## The edge and its score", "## The whole step"
BEFORE = f"""\
## Before the step

No event of the edge's own step or of a later one is in these, unless the edge is
[late](scores.md#late-edges). Times count from the start of one step to the start of another. What
has no value, such as the age of a new node, is null.

Degrees, centrality, walks, `pair_weight` and `pair_proximity` are those of the graph at the end of
the step before, so they follow its window or decay and its removals. The others count
[all edges so far](scores.md#what-is-remembered).

A walk follows edges in their direction, or either way in a bipartite or undirected graph. It
goes on through no node with more than {HUB} partners, in and out together. It may take a loop,
or return to a node. A walk back closes a cycle with this edge. In an undirected graph, a node
has both sent and received each of its edges."""

METRICS_INTRODUCTION = """\
`/metrics` serves these, and Prometheus's standard `process_*` metrics. A graph's series last while
this worker tracks it. Labels are bounded by [`http.metric_graphs`](deploy.md#many-graphs) and by
the watch list, of which each graph exports its first 100 nodes and 100 pairs. [Deploy](deploy.md)
has rules and a dashboard."""


def pages() -> dict[str, str]:
    """The text of each generated file, by its path under docs/."""
    schemas = {name: _schema(model) for name, (model, _) in RECORDS.items()}
    return {
        "settings.md": _page("Settings", SETTINGS_INTRODUCTION, _settings()),
        "records.md": _page("Records", RECORDS_INTRODUCTION, _records(schemas)),
        "columns.md": _page("Columns of scores", COLUMNS_INTRODUCTION, _columns()),
        "metrics.md": _page("Metrics", METRICS_INTRODUCTION, _metrics()),
    } | {f"schemas/{name}.json": json.dumps(s, indent=2) + "\n" for name, s in schemas.items()}


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | model.model_json_schema()


def _settings() -> Iterator[str]:
    for name, section in Settings():
        if name == "graphs":
            yield GRAPHS
            continue
        defaults = section.model_dump(mode="json")
        yield f"## [{name}]\n\n{_prose(type(section).__doc__)}"
        yield _table(
            ["Key", "Default", "Meaning"],
            (
                [f"`{key}`", _default(defaults[key]), _prose(field.description) + _choices(field)]
                for key, field in type(section).model_fields.items()
            ),
        )


def _records(schemas: dict[str, dict[str, Any]]) -> Iterator[str]:
    for name, schema in schemas.items():
        topic = f"On `graphtide.{RECORDS[name][1]}`; [JSON Schema](schemas/{name}.json)."
        yield f"## {schema['title']}\n\n{_prose(schema['description'])} {topic}"
        yield _fields(schema)
        for title, part in schema.get("$defs", {}).items():
            yield f"### {title}\n\n{_prose(part['description'])}"
            yield _fields(part)


def _columns() -> Iterator[str]:
    sections: dict[str, list[list[str]]] = {OWN: [], BEFORE: [], IN_STEP: []}
    types = {"string": "text", "double": "number", "bool": "boolean"}
    own, before, in_step = sections.values()
    for field in LEADING:
        means = field.metadata[b"means"].decode()
        own.append([f"`{field.name}`", types.get(str(field.type), "time"), means])
    for column in *COLUMNS, PROXIMITY:
        row = [f"`{column.name}`", "integer" if column.is_count else "number", column.means]
        (in_step if column.name.startswith("step_") else before).append(row)
    for text, rows in sections.items():
        yield text
        yield _table(["Column", "Type", "Meaning"], rows)


def _metrics() -> Iterator[str]:
    yield _table(
        ["Name", "Type", "Labels", "Meaning"],
        ([f"`{m.name}`", m.type, ", ".join(m.labels), m.help] for m in DECLARED),
    )


def _fields(schema: dict[str, Any]) -> str:
    return _table(
        ["Field", "Type", "Meaning"],
        (
            [f"`{name}`", _type(field), _prose(field.get("description"))]
            for name, field in schema["properties"].items()
        ),
    )


def _type(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        options = dict.fromkeys(_type(option) for option in field["anyOf"])
        arrays = ["array" for option in options if option.startswith("array of")]
        plain = [option for option in options if not option.startswith("array of")]
        return ", ".join([*plain, *arrays] if len(options) > 2 else options)
    if "enum" in field or "const" in field:
        return ", ".join(f"`{value}`" for value in field.get("enum", [field.get("const")]))
    if field.get("type") == "array":
        return f"array of {_type(field['items'])}"
    return str(field.get("format") or field.get("type") or field["$ref"].rpartition("/")[2])


def _choices(field: Any) -> str:
    options = [choice for choice in get_args(field.annotation) if isinstance(choice, str)]
    return f" One of {', '.join(f'`{option}`' for option in options)}." if options else ""


def _default(value: Any) -> str:
    return "unset" if value is None else f"`{json.dumps(value)}`"


def _prose(text: str | None) -> str:
    return " ".join((text or "").split())


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


def _page(title: str, introduction: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", GENERATED, introduction, *parts]) + "\n"


if __name__ == "__main__":
    (FOLDER / "schemas").mkdir(exist_ok=True)
    for path, text in pages().items():
        (FOLDER / path).write_text(text, "utf-8")
