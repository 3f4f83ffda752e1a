from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.on_call import Graph, Url
from graphtide.consumers.cli.terminal import say
from graphtide.consumers.settings import Settings


@flags.with_settings(flags.HTTP)
def forget(
    node: Annotated[str, typer.Argument(help="The exact id.")],
    *,
    graph: Graph = None,
    url: Url = None,
    settings: Settings,
) -> None:
    """Erase a node from all that a running service holds of a graph."""

    from graphtide.consumers.cli.remote import ask, of_graph

    graph = graph or settings.input.default_graph
    answer = ask(settings.http, url, of_graph(graph, "node"), "DELETE", params={"node": node})
    if answer["was_known"]:
        print("Forgotten. It leaves the journal and the checkpoints within two checkpoints.")
    else:
        say(
            f"The graph {graph!r} showed no node {node!r}, so check the id and --graph. "
            "Any trace of it that was not shown is erased.",
            "yellow",
        )
