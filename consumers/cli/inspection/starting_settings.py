"""The settings that the user gave, and the guesses, as TOML. Secrets are never among them."""

import json
import math
import re
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, SecretStr

from graphtide.consumers.settings import Settings
from graphtide.stream.escaping import for_terminal
from graphtide.stream.inspection.guessing import Guess
from graphtide.stream.inspection.timing import Shape, Timing
from graphtide.stream.settings.base import SECOND, format_duration, parse_duration
from graphtide.stream.wording import counted

_FIRST = ("kafka", "registry", "input", "graph")


def starting_settings(
    settings: Settings, guesses: Sequence[Guess], shape: Shape | None, timing: Timing | None
) -> Iterator[str]:
    given = settings.model_dump(mode="json", exclude_unset=True, exclude=_secrets(settings))
    has_removals = any(guess.key in ("remove_when", "edges") for guess in guesses)
    of_graph = list(_graph(settings, shape, timing, has_removals)) if shape else []
    if settings.graphs or len({entry.default_graph for entry in settings.input.edges}) > 1:
        of_graph = [guess._replace(is_offer=True) for guess in of_graph]  # it mixes several graphs
    guessed = {"input": guesses, "graph": of_graph}
    is_first = True
    for section in dict.fromkeys((*_FIRST, *given)):
        stated = given.get(section, {})
        entries = [Guess(key, value) for key, value in stated.items() if value is not None]
        entries += [guess for guess in guessed.get(section, ()) if guess.key not in stated]
        if entries:
            yield from [f"[{section}]"] if is_first else ["", f"[{section}]"]
            yield from map(_line, entries)
            is_first = False


def _secrets(settings: Settings) -> dict[str, set[str]]:
    sections = ((name, section) for name, section in settings if isinstance(section, BaseModel))
    return {
        name: {key for key, value in section if isinstance(value, SecretStr)}
        for name, section in sections
    }


def _graph(
    settings: Settings, shape: Shape, timing: Timing | None, has_removals: bool
) -> Iterator[Guess]:
    kinds = "two kinds" if shape.kind == "bipartite" else "one kind"
    yield Guess("kind", shape.kind, f"sources and targets seem to be of {kinds}")
    if has_removals:
        yield Guess("aggregation", "global", "an edge stays until its row is deleted")
    if timing is None:
        return
    usual = shape.edges_per_step
    edges = counted(usual or 0, "edge")
    remark = f"a usual step of the sample has {edges}" if usual else "too few edges to tell"
    # The user's own window must be a whole number of steps.
    stated = settings.graph.model_fields_set
    yield Guess("step", shape.step, remark, is_offer="window" in stated)
    if not stated & {"step", "aggregation"} and not has_removals:
        yield Guess("window", shape.window)
    late = math.ceil(timing.behind.p99) * SECOND
    if settings.graph.lateness < late <= parse_duration(shape.step):
        remark = "waits for 99% of the edges, and delays every alert as long"
        yield Guess("lateness", format_duration(late), remark, is_offer=True)


def _line(guess: Guess) -> str:
    remark = f"  # {for_terminal(guess.remark)[:200]}" if guess.remark else ""
    value = _toml(guess.value)
    if guess.key == "edges" and isinstance(guess.value, list):
        value = "".join(["[\n", *(f"  {_toml(entry)},\n" for entry in guess.value), "]"])
    return f"{'# ' if guess.is_offer else ''}{_key(guess.key)} = {value}{remark}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)


def _toml(value: object) -> str:
    r"""
    >>> print(_toml({"a.b": ["Zoë\n", True], "c": 7}))
    { "a.b" = ["Zoë\U0000000a", true], c = 7 }
    """
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_toml(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    text = value.encode(errors="replace").decode().replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text) + '"'
