import sys
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.base import SECOND


@flags.with_settings(flags.KAFKA, flags.TOPIC)
def reset(
    settings: Settings,
    graph: Annotated[
        str | None, typer.Option(help="Forget only this graph. Workers may be running.")
    ] = None,
    reread: Annotated[
        bool,
        typer.Option(
            "--reread",
            help="Build the graphs again from the input topic, with their watches and mutes.",
        ),
    ] = False,
    keep_graphs: Annotated[
        bool,
        typer.Option(
            "--keep-graphs",
            help="Forget only the place in the input, for a topic that was recreated or changed.",
        ),
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Forget the stored graphs and resolve their alerts. Input and output stay in their topics."""
    from graphtide.consumers.service.new_input import adopt_input
    from graphtide.consumers.service.reset import reset_all, reset_graph
    from graphtide.stream.log import KafkaLog, Topics
    from graphtide.stream.wording import counted

    if graph is not None and reread:
        raise GraphtideError("--reread is for all graphs, so it does not go with --graph")
    if keep_graphs and (reread or graph is not None):
        raise GraphtideError("--keep-graphs goes with neither --graph nor --reread")
    kafka = settings.kafka
    what = "every graph" if graph is None else f"the graph {graph!r}"
    what = "the place in the input" if keep_graphs else what
    patience = settings.worker.session_timeout / SECOND + 1
    with KafkaLog(kafka) as log:
        if not yes and not sys.stdin.isatty():
            raise GraphtideError(f"this forgets {what}; without a terminal, confirm with --yes")
        if not yes:
            question = f"Forget {what} under {kafka.prefix!r} at {kafka.bootstrap_servers}?"
            typer.confirm(question, abort=True)
        if keep_graphs:
            first = adopt_input(log, settings.worker, patience)
            topic, ends = Topics(kafka).edges, log.ends(Topics(kafka).edges)
            waiting = counted(sum(max(ends[p] - at, 0) for p, at in first.items()), "record")
            typer.echo(
                f"The graphs are kept, with up to {waiting} of {topic} to read. Workers may start."
            )
        elif graph is None:
            if resolved := reset_all(log, reread=reread, patience=patience):
                typer.echo(f"Resolved {counted(resolved, 'open alert')}.")
            typer.echo("The stored state is deleted. Workers may start.")
        else:
            reset_graph(log, graph)
            typer.echo(f"The tracker will forget {what} when it gets here in the journal.")
