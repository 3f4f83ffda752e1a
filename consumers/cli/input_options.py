"""The flags that say how to read a file, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# By setting of [input]: its flag, the flag's value, and the help.
_FLAGS = {
    "source": ("--source-field", "NAME", "The column or field of the source."),
    "target": ("--target-field", "NAME", "The column or field of the target."),
    "time": ("--time-field", "NAME", "The column or field of the time; '' for none."),
    "weight": ("--weight-field", "NAME", "The column or field of the weight."),
    "graph": ("--graph-field", "NAME", "The column or field of the graph's name; '' for none."),
    "op": ("--op-field", "NAME", "The column or field that says add or remove; '' for none."),
    "columns": ("--columns", "A,B,...", "Name the columns of a file with no header; - skips one."),
    "default_graph": ("--default-graph", "NAME", "The graph of edges that name none."),
    "ignore_weight": ("--ignore-weight", None, "Give every edge the weight 1."),
    "time_format": ("--time-format", "FORMAT", "s, ms, us, ns, excel, or a pattern like %Y%m%d."),
    "timezone": ("--timezone", "ZONE", "The zone of times that state none; UTC by default."),
    "date_order": ("--date-order", "dmy|mdy", "How to read 03/04/2025."),
    "decimal": ("--decimal", ".|,", "The decimal mark."),
    "format": ("--format", "FORMAT", "csv, jsonl, json, parquet, gml or graphml."),
    "encoding": ("--encoding", "NAME", "The text's encoding, such as cp1251."),
    "delimiter": ("--delimiter", "CHAR", "What separates columns: a character, tab or space."),
}


def with_input_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these flags in place of its parameter `input_flags: dict[str, Any]`.

    That parameter receives them by setting, such as "input.source", ready for `settings_from`.
    """

    @functools.wraps(command)
    def with_flags(*arguments: Any, **options: Any) -> None:
        flags = {f"input.{key}": options.pop(f"input_{key}", None) for key in _FLAGS}
        command(*arguments, **options, input_flags=flags)

    signature = inspect.signature(command, eval_str=True)
    own = [each for name, each in signature.parameters.items() if name != "input_flags"]
    parameters = [*own, *map(_parameter, _FLAGS)]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags


def _parameter(key: str) -> inspect.Parameter:
    flag, metavar, help_text = _FLAGS[key]
    option = typer.Option(
        flag,
        metavar=metavar,
        help=help_text,
        show_default=False,
        rich_help_panel="Reading the file",
    )
    annotation = Annotated[str | None, option] if metavar else Annotated[bool | None, option]
    return inspect.Parameter(
        f"input_{key}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
