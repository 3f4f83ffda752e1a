"""What new settings would do to stored graphs: how they differ, and when they are refused."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.base import format_duration
from graphtide.stream.wording import counted

# What gives a stored graph its meaning, and so cannot change while the graph exists.
_STRUCTURE = ("graph.kind", "graph.step", "graph.aggregation", "proximity.degrees")
# What `_losses` looks at.
_MAY_LOSE = (
    *("graph.window", "graph.half_life", "proximity.watch", "proximity.pairs"),
    *("alerts.detectors", "alerts.reconstruction_samples", "alerts.mute", "scores.publish"),
)
# Stored settings hold every value, stated or not. So when a default changes, add the old one here.
_FORMER_DEFAULTS = [
    (
        "alerts.detectors",
        [
            *("burst", "fan", "unfamiliar", "distant", "persistence"),
            *("dense", "drop", "reconstruction", "shift"),
        ],
    )
]
_MOST_SHOWN = 5


class ContradictionError(GraphtideError):
    """The settings would give a stored graph another meaning, which no flag can allow."""

    def __init__(self, message: str, graph: str) -> None:
        super().__init__(message)
        self.graph = graph


def difference(before: TrackingSettings, after: TrackingSettings) -> str:
    """
    >>> before = TrackingSettings(graph={"window": "30d"}, alerts={"mute": ["a", "b"]})
    >>> print(difference(before, TrackingSettings(alerts={"mute": ["b", "c"]})))
    graph.window from "30d" to "1d"; alerts.mute loses "a" and gains "c"
    """
    return _in_words(_changed(before, after))


def mapping_difference(before: dict[str, Any], after: dict[str, Any]) -> str:
    """Of what two workers state in [input]."""
    return _in_words(_differing({"input": before}, {"input": after}))


def check_change(
    before: TrackingSettings,
    after: TrackingSettings,
    stored_graphs: Callable[[], Iterable[str]],
    *,
    allow_loss: bool,
    command: str,
) -> None:
    """Raises GraphtideError if `command` must not go on. A graph that is yet to come is free."""
    changed = _changed(before, after)
    dropped = "" if allow_loss or _states_any(after) else _stated(changed)
    if dropped:
        raise nothing_stated(dropped, command)
    guarded = _STRUCTURE if allow_loss else _STRUCTURE + _MAY_LOSE
    if not any(name.endswith(guarded) for name in changed):  # spares reading every checkpoint
        return
    graphs = {name: (before.for_graph(name), after.for_graph(name)) for name in stored_graphs()}
    contradicted = {n: why for n in sorted(graphs) if (why := contradiction(*graphs[n], n))}
    if contradicted:
        first, *others = contradicted
        also = f", and {counted(len(others), 'more graph')} would change ({_some(others)})"
        raise ContradictionError(contradicted[first] + also * bool(others), first)
    losers: dict[str, list[str]] = {}
    for name in [] if allow_loss else sorted(graphs):
        for loss in _losses(*graphs[name], name):
            losers.setdefault(loss, []).append(name)
    if losers:
        losses = "; ".join(f"{loss}, for {_graphs(names)}" for loss, names in losers.items())
        raise GraphtideError(
            f"these settings would discard stored state: {losses}. "
            f"If that is meant, use `{command} --allow-loss`"
        )


def nothing_stated(dropped: str, command: str) -> GraphtideError:
    return GraphtideError(
        f"no settings are given, which would change the stored ones: {dropped}. Is the "
        f"settings file missing? To go back to the defaults, use `{command} --allow-loss`"
    )


def contradiction(before: TrackingSettings, after: TrackingSettings, graph: str) -> str | None:
    """Of one graph's own settings, as `for_graph` gives them."""
    for name in _STRUCTURE:
        section, key = name.split(".")
        old, new = (getattr(s, section).model_dump(include={key})[key] for s in (before, after))
        if old != new:
            return f'{name} is "{new}", but the stored state has "{old}" for the graph {graph!r}'
    return None


def _losses(before: TrackingSettings, after: TrackingSettings, graph: str) -> Iterator[str]:
    """Other settings only judge differently what is stored, or reject further edges by name."""
    if span := {"window": "window", "decay": "half_life"}.get(before.graph.aggregation):
        old, new = getattr(before.graph, span), getattr(after.graph, span)
        if new < old:
            change = _worded(f"graph.{span}", format_duration(old), format_duration(new))
            yield f"{change} drops older edges"
    was, now = before.alerts, after.alerts
    if stopped := [name for name in was.detectors if name not in now.detectors]:
        yield f"alerts.detectors loses {_some(stopped)}, with what was learnt"
    samples = was.reconstruction_samples, now.reconstruction_samples
    if "reconstruction" in was.detectors and samples[1] < samples[0]:
        yield f"{_worded('alerts.reconstruction_samples', *samples)} restarts that detector"
    if before.scores.publish and not after.scores.publish:
        yield "scores.publish from true to false drops the counts and ages of nodes and pairs"
    for key in ("watch", "pairs"):
        still = _watched(after, key, graph)
        if gone := [
            ids for entry, ids in _watched(before, key, graph).items() if entry not in still
        ]:
            yield f"proximity.{key} loses {_some(gone)}, with the usual standing"
    if was.mute and "mute" not in now.model_fields_set:
        yield f"alerts.mute is not stated, and loses {_some(was.mute)}"


def _watched(settings: TrackingSettings, key: str, graph: str) -> dict[object, str]:
    """The ids in each entry that holds for the graph, by its nodes with their sides spelt out."""
    has_sides, found = settings.graph.kind == "bipartite", {}
    for entry in getattr(settings.proximity, key):
        if entry.graph in (None, graph):
            ends = entry.ends()
            found[ends if has_sides else tuple(n for n, _ in ends)] = " to ".join(
                n for n, _ in ends
            )
    return found


def _states_any(settings: TrackingSettings) -> bool:
    stated = settings.model_dump(include=set(TrackingSettings.model_fields), exclude_unset=True)
    return any(stated.values())


def _stated(changed: dict[str, tuple[Any, Any]]) -> str:
    """Those of the changes to the defaults that undo somebody's choice."""
    return _in_words(
        {n: pair for n, pair in changed.items() if (n, pair[0]) not in _FORMER_DEFAULTS}
    )


def _changed(before: TrackingSettings, after: TrackingSettings) -> dict[str, tuple[Any, Any]]:
    """By dotted name, the old value and the new. One that an entry does not set is None."""
    sections = set(TrackingSettings.model_fields)
    return _differing(*(each.model_dump(mode="json", include=sections) for each in (before, after)))


def _in_words(changed: dict[str, tuple[Any, Any]]) -> str:
    return "; ".join(_worded(name, *values) for name, values in changed.items())


def _differing(before: dict[str, Any], after: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    old, new = dict(_flattened(before)), dict(_flattened(after))
    pairs = {name: (old.get(name), new.get(name)) for name in old | new}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        name = prefix + (f'"{key}"' if "." in key else key)
        yield from _flattened(value, f"{name}.") if isinstance(value, dict) else [(name, value)]


def _worded(name: str, old: Any, new: Any) -> str:
    if isinstance(old, list) and isinstance(new, list):
        lost, gained = [x for x in old if x not in new], [x for x in new if x not in old]
        parts = [
            f"{verb} {_some(xs, _shown)}" for verb, xs in (("loses", lost), ("gains", gained)) if xs
        ]
        return f"{name} {' and '.join(parts) or 'is in another order'}"
    return f"{name} from {_shown(old)} to {_shown(new)}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{_some(value, _shown)}]"
    if isinstance(value, dict):
        value = {key: inner for key, inner in value.items() if inner is not None}
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def _graphs(names: list[str]) -> str:
    return f"the graph{'s' * (len(names) > 1)} {_some(names)}"


def _some(items: Iterable[Any], show: Callable[[Any], str] = repr) -> str:
    listed = list(items)
    more = len(listed) - _MOST_SHOWN
    return ", ".join(map(show, listed[:_MOST_SHOWN])) + f" and {more:,} more" * (more > 0)
