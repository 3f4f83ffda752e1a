"""The commands for the person on call. Each asks a running service."""

import getpass
import json
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import quote

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.escaping import for_terminal, json_for_terminal

AlertId = Annotated[str, typer.Argument(metavar="ID", help="The alert's id.")]
Url = Annotated[str | None, typer.Option(help="Any worker; else http.listen.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who you are; else your login.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="A word for the others.")]
Undo = Annotated[bool, typer.Option("--undo", help="Take it back.")]
Graph = Annotated[str | None, typer.Option(metavar="NAME", help="Else input.default_graph.")]
Pattern = Annotated[
    str | None, typer.Argument(help="An id, a pattern such as 'scanner-*', or a network.")
]
WholeGraph = Annotated[bool, typer.Option("--whole-graph", help="In place of a pattern.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_with_settings = flags.with_settings(flags.HTTP)


@_with_settings
def acknowledge(
    alert: AlertId,
    *,
    by: By = None,
    note: Note = None,
    undo: Undo = False,
    url: Url = None,
    settings: Settings,
) -> None:
    """Say that someone is on an alert."""
    before = _mark(settings, url, alert, "acknowledged", None if undo else _remark(by, note))
    earlier = (
        before["acknowledged"] and f", in place of {_signed(before['acknowledged']) or 'someone'}"
    )
    print("No longer acknowledged." if undo else for_terminal(f"Acknowledged{earlier or ''}."))


@_with_settings
def expected(
    alert: AlertId,
    *,
    by: By = None,
    note: Note = None,
    undo: Undo = False,
    url: Url = None,
    settings: Settings,
) -> None:
    """Resolve an alert as harmless. The same again raises none, unless it is much larger."""
    before = _mark(settings, url, alert, "expected", None if undo else _remark(by, note))
    firing = [record for record in before["records"] if record["status"] == "firing"]
    largest = for_terminal((before["peak"] or [before, *firing][-1])["summary"])
    print(
        "No longer expected." if undo else f"Marked as expected, up to three times this: {largest}"
    )


@_with_settings
def mute(
    pattern: Pattern = None,
    *,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="From now, such as 2h.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 2027-03-04T18:00:00Z.")
    ] = None,
    whole_graph: WholeGraph = False,
    graph: Graph = None,
    by: By = None,
    note: Note = None,
    url: Url = None,
    settings: Settings,
) -> None:
    """Raise no alert for some nodes, or for a whole graph, until a time."""
    if (duration is None) == (until is None):
        raise GraphtideError("say for how long, with either --for or --until")
    body = _which(pattern, whole_graph) | {"duration": duration, "until": until}
    made = _mutes(settings, url, graph, "POST", json=body | _remark(by, note))
    print(f"Muted {_described(made)}")


@_with_settings
def unmute(
    pattern: Pattern = None,
    *,
    whole_graph: WholeGraph = False,
    graph: Graph = None,
    url: Url = None,
    settings: Settings,
) -> None:
    """End a mute now."""
    _mutes(settings, url, graph, "DELETE", params=_which(pattern, whole_graph))
    print("No longer muted.")


@_with_settings
def mutes(
    *, graph: Graph = None, as_json: AsJson = False, url: Url = None, settings: Settings
) -> None:
    """List the mutes that are in force in a graph."""
    answer = _mutes(settings, url, graph, "GET")
    if as_json:
        print(json_for_terminal(json.dumps(answer, ensure_ascii=False)))
    else:
        print("\n".join(map(_described, answer["mutes"])) or "Nothing is muted.")


def _remark(by: str | None, note: str | None) -> dict[str, Any]:
    with suppress(KeyError, OSError):  # a container's user may have no name
        by = by or getpass.getuser()
    return {"by": by, "note": note}


def _which(pattern: str | None, whole_graph: bool) -> dict[str, Any]:
    if bool(pattern) == whole_graph:
        raise GraphtideError("give either a pattern or --whole-graph")
    return {"pattern": pattern or "*"}


def _mark(
    settings: Settings, url: str | None, alert: str, label: str, remark: dict[str, Any] | None
) -> dict[str, Any]:
    """Gives the incident as it was before."""
    from graphtide.consumers.cli.remote import ask

    path = f"/v1/alerts/{quote(alert, safe='')}"
    before = ask(settings.http, url, path)
    if not remark and not before[label]:
        raise GraphtideError(f"the alert is not {label}, so there is nothing to undo")
    route = "acknowledge" if label == "acknowledged" else label
    ask(settings.http, url, f"{path}/{route}", "POST" if remark else "DELETE", json=remark)
    return before


def _mutes(
    settings: Settings, url: str | None, graph: str | None, method: str, **request: Any
) -> dict[str, Any]:
    from graphtide.consumers.cli.remote import ask, of_graph

    path = of_graph(graph or settings.input.default_graph, "mutes")
    return ask(settings.http, url, path, method, **request)


def _described(mute: dict[str, Any]) -> str:
    what = "the whole graph" if mute["pattern"] == "*" else mute["pattern"]
    if not (created := mute["created"]):
        return for_terminal(f"{what} by the setting alerts.mute")
    remarks = _signed(created)
    return for_terminal(
        f"{what} until {mute['until'][:19]}Z" + (f" ({remarks})" if remarks else "")
    )


def _signed(signature: dict[str, Any]) -> str:
    return ": ".join(filter(None, (signature["by"], signature["note"])))
