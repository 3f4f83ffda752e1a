"""The dashboard as one file, with its scripts, styles and data inside."""

import html
import re
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from graphtide.consumers.tracking.tracker import Tracker
from graphtide.consumers.web.dashboard.assets import PAGE, PLOTLY, assets, digest, policy
from graphtide.consumers.web.dashboard.detail import detail
from graphtide.consumers.web.dashboard.views import summary, view
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.stream.files.writing import open_output
from graphtide.stream.wording import counted

MOST_GRAPHS = 100

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_STYLESHEET = re.compile(r'<link rel="stylesheet" href="static/([\w-]+\.css)">')
_SERVED_ONLY = re.compile(r"<!-- served -->.*<!-- /served -->", re.DOTALL)


def write_report(tracker: Tracker, vitals: Vitals, path: Path, title: str) -> None:
    """Writes a page that opens from a file and makes no request."""
    page = assets()[PAGE]
    style = "".join(assets()[name] for name in _STYLESHEET.findall(page))
    plotly, ours = assets()[PLOTLY], "".join(_modules("main.js", set()))
    allowed = policy(
        scripts=f"'{digest(plotly)}' '{digest(ours)}'",
        styles=f"'{digest(style)}'",
        connect="'none'",
    )
    # A file's name may hold bytes that are not text.
    title = title.encode(errors="replace").decode()
    data = _embedded(tracker, vitals, title)
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{allowed}">\n'
        f"<title>{html.escape(title)} · graphtide</title>\n"
        f"<style>{style}</style>\n"
        f'<script type="application/json" id="report">{data}</script>\n'
        f"<script>{plotly}</script>\n"
        f'<script type="module">{ours}</script>'
    )
    with open_output(path) as file:
        file.write(_SERVED_ONLY.sub(lambda _: head, page).encode())


def _modules(name: str, seen: set[str]) -> list[str]:
    """The module after those that it imports, less the imports, which a file cannot make."""
    if name in seen:
        return []
    seen.add(name)
    text = assets()[name]
    needed = [module for other in _IMPORT.findall(text) for module in _modules(other, seen)]
    return [*needed, _IMPORT.sub("", text)]


def _embedded(tracker: Tracker, vitals: Vitals, title: str) -> str:
    graphs = list(tracker.graphs.values())
    graphs.sort(
        key=lambda g: (not g.incident_history.incidents.by_id, -g.incident_history.facts.accepted)
    )
    shown = sorted(graphs[:MOST_GRAPHS], key=lambda graph: graph.name)
    views: list[dict[str, Any]] = []
    for graph in shown:
        seen, incidents = view(graph), graph.incident_history.incidents.by_id
        details = [detail(incidents[row["id"]]) for row in seen["incidents"]]
        views.append(seen | {"incidents": details, "vitals": vitals.view(graph.name)})
    left_out = len(graphs) - len(shown)
    quietest = "quietest graph" if left_out == 1 else counted(left_out, "quietest graph")
    overview = {
        "graphs": [summary(graph, tracker.wall, vitals) for graph in shown],
        "notices": [],
        "incomplete": [f"the report leaves out the {quietest}"] * bool(left_out),
    }
    report = {"title": title, "overview": overview, "graphs": views}
    # With no "<" left, no text of the user's can end the script element or open a comment in it.
    return to_json(report, inf_nan_mode="null").decode().replace("<", "\\u003c")
