"""Refuses parameters that a route would ignore, since the answer would pass for the one asked."""

from collections.abc import Sequence
from typing import Any, get_args, get_origin

from fastapi import HTTPException, Request
from fastapi.routing import APIRoute
from pydantic import BaseModel


async def refuse_ignored_parameters(request: Request) -> None:
    """A dependency of every route."""
    if not (given := request.query_params):
        return
    known = _parameters(request.scope["route"])
    for name in given:
        if name not in known:
            takes = ", ".join(known) or "none"
            raise HTTPException(422, f"{name[:100]!r} is no parameter here; this takes {takes}")
        if len(given.getlist(name)) > 1 and not _is_list(known[name]):
            raise HTTPException(422, f"{name}: give it only once")


def _parameters(route: APIRoute) -> dict[str, Any]:
    """Their types by name. A model stands for its fields."""
    known: dict[str, Any] = {}
    for parameter in route.dependant.query_params:
        kind = parameter.field_info.annotation
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            known |= {name: field.annotation for name, field in kind.model_fields.items()}
        else:
            known[parameter.alias] = kind
    return known


def _is_list(kind: Any) -> bool:
    return get_origin(kind) in (list, tuple, Sequence) or any(map(_is_list, get_args(kind)))
