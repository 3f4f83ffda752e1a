from pathlib import Path
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.run import AllowLoss
from graphtide.consumers.settings import Settings


@flags.with_settings(flags.GRAPH, flags.HTTP, flags.MAPPING, flags.FILE)
def replay(
    file: Annotated[Path, typer.Argument(help="A file of edges, or - for standard input.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("out"),
    edge_scores: Annotated[
        bool, typer.Option("--edge-scores", help="Also write each step's score for each pair.")
    ] = False,
    scores: Annotated[
        bool, typer.Option("--scores", help="Also write each edge's score and features.")
    ] = False,
    arrival_order: Annotated[
        bool,
        typer.Option(
            "--arrival-order",
            help="Take the rows in the file's order, as the service would, so some may be late.",
        ),
    ] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the dashboard and queries until stopped.")
    ] = False,
    save_state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the state here, leaving the newest steps open."),
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Carry on from a saved state, adding to the outputs."),
    ] = None,
    allow_loss: AllowLoss = False,
    settings: Settings,
) -> None:
    """Run the pipeline on a file, with no broker."""

    from graphtide.consumers.cli.replay_run import run_replay

    if scores:
        settings = settings.everywhere("scores", publish=True)
    run_replay(
        file, settings, out, edge_scores, serve, save_state, resume, arrival_order, allow_loss
    )
