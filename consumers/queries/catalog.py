"""Makes one typed function a query. Its route and its command are generated from its signature."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec, TypeVar, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from graphtide.consumers.queries.lists import NODES, split_nodes
from graphtide.consumers.queries.results import Result
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.choices import LenientChoices

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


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
    run: Callable[..., Result]
    is_light: bool = False  # a LightGraph is enough
    heavy_part: str | None = None  # unless this parameter is true


QUERIES: dict[str, Query] = {}
# By query, a form that reads a file its own way. It takes a path and settings, not a graph.
FILE_QUERIES: dict[str, Query] = {}


def query(
    function: Callable[Concatenate[FrozenGraph, P], R],
) -> Callable[Concatenate[FrozenGraph, P], R]:
    """Register a function of a graph and of keywords, each `Annotated` with a pydantic Field."""
    return _register(QUERIES, function.__name__, function)


def light_query(
    heavy_part: str | None = None,
) -> Callable[[Callable[Concatenate[LightGraph, P], R]], Callable[Concatenate[LightGraph, P], R]]:
    """Register a quick query. It gets a whole FrozenGraph if its parameter `heavy_part` is true."""

    def register(
        function: Callable[Concatenate[LightGraph, P], R],
    ) -> Callable[Concatenate[LightGraph, P], R]:
        name = function.__name__
        checked = _register(QUERIES, name, function)
        QUERIES[name] = replace(QUERIES[name], is_light=True, heavy_part=heavy_part)
        return checked

    return register


def file_query(name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Register what `graphtide query NAME --file` runs if a keyword that only it has is given."""
    return functools.partial(_register, FILE_QUERIES, name)


def _register(catalog: dict[str, Query], name: str, function: Callable[P, R]) -> Callable[P, R]:
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        key: (hints[key], ... if parameter.default is parameter.empty else parameter.default)
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    parameters = create_model(f"{name.title()}Parameters", __base__=_Parameters, **fields)
    node_lists = [key for key, field in parameters.model_fields.items() if NODES in field.metadata]

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        try:
            valid: dict[str, Any] = dict(parameters.model_validate(keywords))
            if node_lists and isinstance(graph := args[0], FrozenGraph):
                valid |= {key: split_nodes(graph, valid[key]) for key in node_lists}
                parameters.model_validate(valid)  # the lists have grown
        except ValidationError as error:
            raise BadQueryError(describe_problems(error.errors())) from None
        try:
            return function(*args, **valid)
        except ValueError as error:  # how the models refuse a senseless request
            raise BadQueryError(str(error)) from error

    catalog[name] = Query(
        name, inspect.getdoc(function) or "", parameters, hints["return"], checked
    )
    return checked


def describe_problems(errors: Any) -> str:
    """Pydantic's errors as one line."""
    lines = []
    for error in errors:
        names = [part for part in error["loc"] if isinstance(part, str)]
        lines.append(": ".join([*names[-1:], error["msg"].removeprefix("Value error, ")]))
    return "; ".join(lines)
