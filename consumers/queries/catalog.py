"""Makes one typed function a query. Its route and its command are generated from its signature."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from graphtide.consumers.queries.lists import NODES, split_nodes
from graphtide.consumers.queries.results import Result
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.choices import LenientChoices

P = ParamSpec("P")
R = TypeVar("R")
Test = Callable[[Mapping[str, Any]], bool]  # of a query's parameters


class _Parameters(LenientChoices):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)


class BadQueryError(GraphtideError):
    """The parameters are out of bounds, or make no sense for this graph."""


@dataclass(frozen=True)
class Query:
    name: str
    description: str
    parameters: type[BaseModel]
    result: type[Result]
    run: Callable[..., Any]
    is_lookup: Test = lambda _: False  # it takes a solve or two at most
    is_light: bool = False  # a LightGraph is enough
    solving_part: str | None = None  # unless this parameter is true


QUERIES: dict[str, Query] = {}
# By query, a form that reads a file its own way. It takes a path and settings, not a graph.
FILE_QUERIES: dict[str, Query] = {}
# Those whose answer is a stream of rows. They have a route and a command of their own.
TABLE_QUERIES: dict[str, Query] = {}


def query(
    function: Callable[Concatenate[FrozenGraph, P], R],
) -> Callable[Concatenate[FrozenGraph, P], R]:
    """Register a function of a graph and of keywords, each `Annotated` with a pydantic Field."""
    return _register(QUERIES, function.__name__, function)


def lookup(
    when: Test = lambda _: True,
) -> Callable[[Callable[Concatenate[FrozenGraph, P], R]], Callable[Concatenate[FrozenGraph, P], R]]:
    """Register a query that a service never turns away, `when` its parameters keep it quick."""
    return lambda function: _register(QUERIES, function.__name__, function, is_lookup=when)


def light_query(
    solving_part: str | None = None,
) -> Callable[[Callable[Concatenate[LightGraph, P], R]], Callable[Concatenate[LightGraph, P], R]]:
    """Register a lookup that gets a FrozenGraph only if its parameter `solving_part` is true."""
    traits = {"is_lookup": lambda _: True, "is_light": True, "solving_part": solving_part}
    return lambda function: _register(QUERIES, function.__name__, function, **traits)


def table_query(function: Callable[P, R]) -> Callable[P, R]:
    return _register(TABLE_QUERIES, function.__name__, function)


def file_query(name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Register what `graphtide query NAME --file` runs if a keyword that only it has is given."""
    return functools.partial(_register, FILE_QUERIES, name)


def _register(
    catalog: dict[str, Query], name: str, function: Callable[P, R], **traits: Any
) -> Callable[P, R]:
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        key: (hints[key], ... if parameter.default is parameter.empty else parameter.default)
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    parameters = create_model(f"{name.title()}Parameters", __base__=_Parameters, **fields)
    leading = inspect.signature(function).parameters.keys() - fields.keys()  # such as the graph
    node_lists = [key for key, field in parameters.model_fields.items() if NODES in field.metadata]

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        named: dict[str, Any] = {key: keywords.pop(key) for key in leading if key in keywords}
        try:
            valid: dict[str, Any] = dict(parameters.model_validate(keywords))
            if node_lists and isinstance(graph := (*args, *named.values())[0], FrozenGraph):
                valid |= {key: split_nodes(graph, valid[key]) for key in node_lists}
                parameters.model_validate(valid)  # the lists have grown
        except ValidationError as error:
            raise BadQueryError(describe_problems(error.errors())) from None
        try:
            return function(*args, **named, **valid)
        except ValueError as error:  # how the models refuse a senseless request
            raise BadQueryError(str(error)) from error

    catalog[name] = Query(
        name, inspect.getdoc(function) or "", parameters, hints["return"], checked, **traits
    )
    return checked


def describe_problems(errors: Any) -> str:
    """Pydantic's errors as one line."""
    lines = []
    for error in errors:
        names = [part for part in error["loc"] if isinstance(part, str)]
        lines.append(": ".join([*names[-1:], error["msg"].removeprefix("Value error, ")]))
    return "; ".join(lines)
