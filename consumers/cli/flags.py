"""The flags that stand for settings. A command takes every group whose settings it uses."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from graphtide.consumers.cli.terminal import say
from graphtide.consumers.settings import Settings, load_settings
from graphtide.consumers.settings.loading import parse_assignments

Command = Callable[..., None]
_Tests = dict[str, list[str]]  # by name, the values of which it must have one


class Flag(NamedTuple):
    name: str
    metavar: str | None  # None for one that takes no value
    help: str
    join: Callable[[list[str]], object] | None = None  # makes it repeatable


class Group(NamedTuple):
    title: str
    flags: Mapping[str, Flag]  # by setting


def all_of(tests: list[str], form: str = "FIELD=VALUE, such as event_type=flow") -> _Tests:
    values: _Tests = {}
    for test in tests:
        name, equals, value = test.partition("=")
        if not name or not equals:
            raise typer.BadParameter(f"expected {form}, not {test!r}")
        values.setdefault(name.strip(), []).append(value)
    return values


def _any_of(tests: list[str]) -> list[_Tests]:
    return [{name: values} for name, values in all_of(tests).items()]


def _field(role: str, help: str) -> dict[str, Flag]:
    return {f"input.{role}": Flag(f"--{role}-field", "NAME", help, list)}


_TEST = "FIELD=VALUE"
MAPPING = Group(
    "From a record to an edge",
    _field("source", "The source's column or field. Repeat any of these to try several names.")
    | _field("target", "The target's.")
    | _field("time", "The time's; '' for none.")
    | _field("weight", "The weight's.")
    | _field("graph", "That of the graph's name; '' for none.")
    | _field("op", "The one that says add or remove; '' for none.")
    | {
        "input.weight_factor": Flag(
            "--weight-factor", "NAME", "A field that multiplies the weight.", list
        ),
        "input.keep": Flag(
            "--keep", "A,B,...", "Fields of your own that go with each edge; repeatable.", ",".join
        ),
        "input.each": Flag("--each", "NAME", "The array whose items are the records."),
        "input.strip_port": Flag("--strip-port", None, "Read 10.0.0.7:51234 as 10.0.0.7."),
        "input.where": Flag("--where", _TEST, "Read only such records; repeatable.", all_of),
        "input.unless": Flag("--unless", _TEST, "Pass over such records; repeatable.", _any_of),
        "input.remove_when": Flag(
            "--remove-when", _TEST, "Such a record removes its pair.", _any_of
        ),
        "input.split": Flag("--split", "CHARS", "Any of these parts a list of ids, such as ';,'."),
        "input.default_graph": Flag(
            "--default-graph", "NAME", "The graph of edges that name none."
        ),
        "input.ignore_weight": Flag("--ignore-weight", None, "Give every edge the weight 1."),
        "input.time_format": Flag(
            "--time-format", "FORMAT", "s, ms, us, ns, excel, or like %Y%m%d."
        ),
        "input.timezone": Flag("--timezone", "ZONE", "Of times that state none; UTC by default."),
        "input.date_order": Flag("--date-order", "dmy|mdy|ymd", "How to read 03/04/25."),
        "input.decimal": Flag("--decimal", ".|,", "The decimal mark."),
        "input.columns": Flag("--columns", "A,B,...", "Name columns with no header; - skips one."),
        "input.delimiter": Flag(
            "--delimiter", "CHAR", "Between columns: a character, tab or space."
        ),
    },
)
FILE = Group(
    "Reading the file",
    {
        "input.format": Flag("--format", "FORMAT", "csv, jsonl, json, parquet, gml or graphml."),
        "input.encoding": Flag("--encoding", "NAME", "The text's encoding, such as cp1251."),
    },
)
GRAPH = Group(
    "The graph",
    {
        "graph.kind": Flag("--kind", "KIND", "bipartite, directed or undirected."),
        "graph.step": Flag("--step", "DURATION", "The unit of event time, such as 1m or 1d."),
        "graph.aggregation": Flag("--aggregation", "HOW", "window, global or decay."),
        "graph.window": Flag("--window", "DURATION", "How much of the past a window holds."),
        "graph.half_life": Flag(
            "--half-life", "DURATION", "Under decay, how soon a weight halves."
        ),
    },
)
KAFKA = Group(
    "Kafka",
    {
        "kafka.bootstrap_servers": Flag("--bootstrap-servers", "HOST:PORT", "The brokers."),
        "kafka.prefix": Flag("--prefix", "NAME", "The start of every topic's name."),
    },
)
TOPIC = Group(
    "Kafka",
    {"kafka.input_topic": Flag("--topic", "NAME", "The topic of edges; else <prefix>.edges.")},
)
REGISTRY = Group(
    "Kafka",
    {"registry.url": Flag("--registry", "URL", "The schema registry, for Avro and Protobuf.")},
)
HTTP = Group("HTTP", {"http.listen": Flag("--listen", "HOST:PORT", "Where the service listens.")})
LINKS = Group(
    "HTTP", {"http.public_url": Flag("--public-url", "URL", "Where people open the dashboard.")}
)

_CONFIG = typer.Option(
    "--config", "-c", metavar="FILE", help="A TOML file of settings.", show_default=False
)
_SET = typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting; repeatable.")


def with_settings(*groups: Group) -> Callable[[Command], Command]:
    """Gives a command `--config`, `--set` and these flags, in place of its parameter `settings`.

    If it has a parameter `flagged`, that gets the settings for which a flag was given.
    """
    flags = {setting: flag for group in groups for setting, flag in group.flags.items()}
    added = [_parameter("config", Annotated[Path | None, _CONFIG])]
    added += [_parameter("assignments", Annotated[list[str] | None, _SET])]
    added += [_option(setting, flag, g.title) for g in groups for setting, flag in g.flags.items()]

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)

        @functools.wraps(command)
        def with_flags(
            config: Path | None = None, assignments: list[str] | None = None, **options: Any
        ) -> None:
            given = {
                setting: flag.join(value) if flag.join else value
                for setting, flag in flags.items()
                if (value := options.pop(_identifier(setting), None)) not in (None, [])
            }
            if "flagged" in signature.parameters:
                options["flagged"] = set(given)
            settings = load_settings(config, parse_assignments(assignments or []) | given)
            for setting in given:
                if entries := _overriding(settings, setting):
                    flag = flags[setting].name
                    say(f"{flag} does not hold for {', '.join(entries)}, where it is set", "yellow")
            command(**options, settings=settings)

        own = [p for name, p in signature.parameters.items() if name not in ("settings", "flagged")]
        with_flags.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return with_flags

    return decorate


def _overriding(settings: Settings, setting: str) -> list[str]:
    """A flag stands for the general setting, over which these entries lie."""
    section, _, key = setting.partition(".")
    if section == "input":
        entries = enumerate(settings.input.edges)
        return [f"input.edges[{n}]" for n, entry in entries if key in entry.model_fields_set]
    return [
        f"graphs.{name}"
        for name, own in settings.graphs.items()
        if key in dict(own).get(section, ())
    ]


def _identifier(setting: str) -> str:
    return setting.replace(".", "_")


def _option(setting: str, flag: Flag, title: str) -> inspect.Parameter:
    option = typer.Option(
        flag.name, metavar=flag.metavar, help=flag.help, show_default=False, rich_help_panel=title
    )
    kind: Any = list[str] if flag.join else str if flag.metavar else bool
    return _parameter(_identifier(setting), Annotated[kind | None, option])


def _parameter(name: str, annotation: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
