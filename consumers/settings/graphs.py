"""The entries of `[graphs]`: which of them apply to a graph, and in what order."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

from pydantic import Field

from graphtide.stream.settings.base import Section

_WILDCARD = re.compile(r"[*?]|\[!?.[^]]*]")


class GraphEntry(Section):
    """Keys as they were written. They can be judged only together with those they lie over."""

    graph: dict[str, Any] = Field(default_factory=dict)
    proximity: dict[str, Any] = Field(default_factory=dict)
    alerts: dict[str, Any] = Field(default_factory=dict)
    snapshots: dict[str, Any] = Field(default_factory=dict)
    scores: dict[str, Any] = Field(default_factory=dict)


def matching(entries: Mapping[str, object], graph: str) -> list[str]:
    """The weakest first. The order of writing plays no part, since variables and flags have none.

    >>> matching(dict.fromkeys(["eu-web", "eu-*", "*", "us-*", "*-web"]), "eu-web")
    ['*', 'eu-*', '*-web', 'eu-web']
    """
    found = [key for key in entries if key == graph or fnmatchcase(graph, key)]
    return sorted(found, key=lambda key: (key == graph, literal_length(key), key))


def literal_length(pattern: str) -> int:
    return len(_WILDCARD.sub("", pattern))


def near_miss(entries: Mapping[str, object], graph: str) -> str | None:
    """An entry that looks like a slip for the graph's name, if none but `*` matches it.

    >>> near_miss({"logins": 1, "*": 2}, "Login"), near_miss({"logins": 1, "log*": 2}, "login")
    ('logins', None)
    """
    if set(matching(entries, graph)) - {"*"}:
        return None
    keys = {key.casefold(): key for key in entries}
    return next((keys[key] for key in get_close_matches(graph.casefold(), keys, 1, 0.8)), None)


def overridden(
    general: Mapping[str, Section], entries: Mapping[str, GraphEntry], graph: str
) -> dict[str, dict[str, Any]]:
    """The sections that entries change for the graph. Keys that nobody set are left to default."""
    sections: dict[str, dict[str, Any]] = {}
    for key in matching(entries, graph):
        for name, values in entries[key]:
            if values and name not in sections:
                sections[name] = general[name].model_dump(mode="json", exclude_unset=True)
            if values:
                sections[name] |= values
    return sections
