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
        bool, typer.Option("--reread", help="Build the graphs again from the input topic.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Forget the stored graphs and resolve their alerts. Input and output stay in their topics."""
    from graphtide.consumers.service.reset import reset_all, reset_graph
    from graphtide.stream.log import KafkaLog
    from graphtide.stream.wording import counted

    if graph is not None and reread:
        raise GraphtideError("--reread is for all graphs, so it does not go with --graph")
    kafka = settings.kafka
    what = "every graph" if graph is None else f"the graph {graph!r}"
    with KafkaLog(kafka) as log:
        if not yes and not sys.stdin.isatty():
            raise GraphtideError(f"this forgets {what}; without a terminal, confirm with --yes")
        if not yes:
            question = f"Forget {what} under {kafka.prefix!r} at {kafka.bootstrap_servers}?"
            typer.confirm(question, abort=True)
        if graph is None:
            patience = settings.worker.session_timeout / SECOND + 1
            if resolved := reset_all(log, reread=reread, patience=patience):
                typer.echo(f"Resolved {counted(resolved, 'open alert')}.")
            typer.echo("The stored state is deleted. Workers may start.")
        else:
            reset_graph(log, graph)
            typer.echo(f"The tracker will forget {what} when it gets here in the journal.")
