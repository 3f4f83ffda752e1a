"""Programs written against a release must keep working, so no public name may ever go.

`python -m tests.test_public` adds new names to the list. Never take one out.
"""

import inspect
from importlib import import_module
from pathlib import Path

import typer
from prometheus_client import CollectorRegistry

from graphtide.consumers.cli.app import app
from graphtide.consumers.cli.queries.commands import query_commands
from graphtide.consumers.settings import Settings
from graphtide.consumers.settings.graphs import GraphEntry
from graphtide.consumers.tracking.scores import schema_of
from graphtide.consumers.web.app import create_app
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.consumers.web.metric_list import DECLARED
from graphtide.stream.decoding import CODES
from tools.reference import RECORDS

RELEASED = Path(__file__).with_name("public_names.txt")
PUBLIC_MODULES = ["graphtide", "graphtide.stream.client", "graphtide.consumers.queries"]
METHODS = {
    "Producer": ("send", "flush_graph", "close"),
    "Tracker": ("update", "flush", "graph_named"),
}


def commands():
    for prefix, group in ("", app), ("query ", query_commands()):
        for name, command in typer.main.get_command(group).commands.items():
            flags = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
            yield f"command {prefix}{name}", flags


def settings():
    for name, section in Settings():
        yield f"setting {name}", (GraphEntry if name == "graphs" else type(section)).model_fields


def schemas(kind, named):
    for name, schema in named.items():
        yield f"{kind} {name}", schema.get("properties", {})


def records():
    for model, _ in RECORDS.values():
        schema = model.model_json_schema()
        yield from schemas("record", {schema["title"]: schema} | schema.get("$defs", {}))
    yield "columns of scores", schema_of(kept=(), with_proximity=True).names
    yield "rejection codes", map(str, CODES)


def routes():
    api = create_app(Settings().http, None, Vitals(), CollectorRegistry()).openapi()
    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            yield f"route {method} {path}", [p["name"] for p in operation.get("parameters", [])]
    yield from schemas("body", api["components"]["schemas"])


def metrics():
    for metric in DECLARED:
        yield f"metric {metric.name}", metric.labels


def python_names():
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            takes = inspect.isfunction(value) or name in METHODS
            yield (
                f"python {module.__name__}.{name}",
                inspect.signature(value).parameters if takes else [],
            )
            for method in METHODS.get(name, ()):
                parameters = inspect.signature(getattr(value, method)).parameters
                yield f"python {module.__name__}.{name}.{method}", parameters


def public_names():
    sources = commands, settings, records, routes, metrics, python_names
    return {name: set(parts) for source in sources for name, parts in source()}


def released_names():
    lines = (line.partition(":") for line in RELEASED.read_text().splitlines())
    return {name: set(parts.split()) for name, _, parts in lines}


def missing(wanted, present):
    gone = {name: parts - present[name] for name, parts in wanted.items() if name in present}
    return sorted(wanted.keys() - present.keys()) + [item for item in gone.items() if item[1]]


def test_no_released_name_has_gone():
    assert missing(released_names(), public_names()) == []


def test_every_public_name_is_on_the_list():
    assert missing(public_names(), released_names()) == [], "run `python -m tests.test_public`"


if __name__ == "__main__":
    names = released_names()
    for name, parts in public_names().items():
        names[name] = names.get(name, set()) | parts
    RELEASED.write_text("".join(" ".join([f"{n}:", *sorted(p)]) + "\n" for n, p in names.items()))
