"""A command for each query: `graphtide query NAME`."""

import inspect
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from pydantic.fields import FieldInfo
from rich.console import Console

from graphtide.consumers.cli import asking
from graphtide.consumers.cli.help import Command, Group
from graphtide.consumers.cli.queries.rendering import as_graphml, as_tables
from graphtide.consumers.cli.remote import ask, of_graph
from graphtide.consumers.cli.terminal import errors
from graphtide.consumers.queries.catalog import FILE_QUERIES, QUERIES, Query
from graphtide.consumers.queries.loading import load_with
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.escaping import json_for_terminal
from graphtide.stream.settings.choices import choices_of

_NEED_DETECTORS = {"anomalies", "node", "search"}


def query_commands() -> typer.Typer:
    commands = typer.Typer(
        cls=Group,
        help="Ask a running service, or with --file a file.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name, query in QUERIES.items():
        register = commands.command(name, cls=Command, help=query.description)
        register(asking.with_settings(_command(query)))
    return commands


def _command(query: Query) -> Callable[..., None]:
    def command(
        *,
        graph: asking.Graph = None,
        url: asking.Url = None,
        file: asking.File = None,
        as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
        graphml: Annotated[bool, typer.Option("--graphml", help="Print GraphML.")] = False,
        settings: Settings,
        flagged: set[str],
        **options: Any,
    ) -> None:
        asking.check_whom(url, file, flagged)
        given = {
            key.removeprefix("own_"): value
            for key, value in options.items()
            if value not in (None, [])
        }
        answer = _answer(query, given, settings, graph, url, file)
        if as_json:
            print(json_for_terminal(json.dumps(answer, ensure_ascii=False)))
        elif graphml:
            if not isinstance(answer.get("edges"), list):
                raise GraphtideError(f"--graphml is for subgraphs, and {query.name} gives none")
            print(as_graphml(answer))
        else:
            Console(width=None if sys.stdout.isatty() else 160).print(*as_tables(answer), sep="\n")

    own = dict(query.parameters.model_fields)
    required = {key for key, field in own.items() if field.is_required()}
    if query.name in FILE_QUERIES:
        own = FILE_QUERIES[query.name].parameters.model_fields | own
    signature = inspect.signature(command)
    *shared, _ = signature.parameters.values()
    parameters = [*(_option(key, field, key in required) for key, field in own.items()), *shared]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def _answer(
    query: Query,
    given: dict[str, Any],
    settings: Settings,
    graph: str | None,
    url: str | None,
    file: Path | None,
) -> dict[str, Any]:
    for_files = sorted(given.keys() - query.parameters.model_fields.keys())
    if file is None:
        if for_files:
            raise GraphtideError(f"--{for_files[0].replace('_', '-')} goes with --file")
        path = of_graph(graph or settings.input.default_graph, query.name)
        return ask(settings.http, url, path, params=given, otherwise=asking.OR_A_FILE)
    with errors.status("Reading the file"):
        if for_files:
            result = FILE_QUERIES[query.name].run(file, settings, **given)
        else:
            frozen = load_with(settings, file, graph, detect=query.name in _NEED_DETECTORS)
            result = query.run(frozen, **given)
    answer: dict[str, Any] = result.model_dump(mode="json")
    return answer


def _option(key: str, field: FieldInfo, is_required: bool) -> inspect.Parameter:
    """Values stay text, to be checked in one place whoever asks."""
    flag = key.replace("_", "-")
    kinds = field.annotation, *get_args(field.annotation)
    is_list = any(get_origin(kind) in (list, tuple, Sequence) for kind in kinds)
    is_number = int in kinds or float in kinds
    option = typer.Option(
        f"--{flag}/--no-{flag}" if bool in kinds else f"--{flag}",
        help=_help(field, is_list),
        metavar="N" if is_number else "CHOICE" if choices_of(field.annotation) else None,
        show_default=False,
        rich_help_panel="The question",
    )
    kind = list[str] if is_list else bool if bool in kinds else str
    return inspect.Parameter(
        f"own_{key}",
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if is_required else None,
        annotation=Annotated[kind | None, option],
    )


def _help(field: FieldInfo, is_list: bool) -> str:
    sentences = [field.description or ""]
    if choices := choices_of(field.annotation):
        sentences.append(f"One of {', '.join(choices)}.")
    if is_list:
        sentences.append("Repeatable.")
    if not field.is_required() and field.default not in (None, (), []):
        sentences.append(f"Default: {str(field.default).lower()}.")
    return " ".join(sentences)
