"""What the page's tests look at: the real tracker and routes, behind a server of their own."""

import json
import random
from contextlib import contextmanager
from urllib.parse import urlencode

from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.service.ownership import NotOwnerError
from graphtide.consumers.settings import load_settings
from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.consumers.web.server import Server
from graphtide.stream.edges import Decoded
from graphtide.stream.files import read_edges

# Markup for the page, for Plotly's labels and templates, and for a shell, then how it should look.
SCANNER = "<b>&lt;%{x}</script><img src=x>'\"$(echo)!\\\x1b\u202e."
SHOWN = "<b>&lt;%{x}</script><img src=x>'\"$(echo)!\\\\x1b\\u202e."
GRAPH = "a/<i>b</i> 'c'?#%2F"
START = 1_700_000_040
MARKUP = "body img, body b, body script"  # which only a user's text could have made
QUICK_TO_ALERT = {"alerts.warm_up": "30m", "alerts.detectors": ["fan"], "snapshots.every": "10m"}


def edges(minutes=range(90)):
    """Teams that call their own servers, then a flood, and later a scan."""
    noise = random.Random(0)
    for minute in minutes:
        pairs = [(f"w{w}", f"s{w % 3}{noise.randrange(3)}") for w in noise.choices(range(24), k=25)]
        if minute < 90:
            pairs.append((SCANNER, "s00"))
        if minute == 40:
            pairs += [(f"bot{i}", "s11") for i in range(300)]
        if minute == 85:
            pairs += [(SCANNER, f"t{i}") for i in range(300)]
        for source, target in pairs:
            yield {"graph": GRAPH, "source": source, "target": target, "time": START + 60 * minute}


class Stage(Replay):
    """A replay whose graphs can be told what happened, and that can be in a handover."""

    is_handing_over = False

    def __init__(self, settings):
        super().__init__(settings)
        list(self.feed([Decoded()]))  # which sets its clock, as any input would

    def play(self, records, folder):
        file, settings = folder / "edges.jsonl", load_settings(None, {})
        file.write_text("".join(json.dumps(record) + "\n" for record in records))
        chunks = read_edges(file, settings.input, settings.limits, now=2**60)
        return [*self.feed(chunks), *self.finish()]

    def note(self, *events):
        graphs = self.tracker.graphs
        for event in events:
            if event.graph not in graphs:
                graphs[event.graph] = TrackedGraph(event.graph, self.tracker.settings)
            graphs[event.graph].incident_history.note(event)

    def trackers(self):
        return {} if self.is_handing_over else super().trackers()

    def tracker_of(self, graph):
        if self.is_handing_over:
            raise NotOwnerError(graph, None)
        return self.tracker


@contextmanager
def serving(changes=None):
    settings = load_settings(None, {"http.listen": "127.0.0.1:0", **(changes or {})})
    stage = Stage(settings)
    with Server(settings) as server:
        server.start(stage)
        yield server, stage


def link(page, **place):
    return f"{page}#{urlencode(place)}"
