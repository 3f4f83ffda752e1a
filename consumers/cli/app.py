"""The list of commands, and how a failure ends one."""

import gc
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from graphtide.consumers.cli.alerts import alerts
from graphtide.consumers.cli.backup import backup, restore
from graphtide.consumers.cli.compile import compile
from graphtide.consumers.cli.demo import demo
from graphtide.consumers.cli.export import export
from graphtide.consumers.cli.forget import forget
from graphtide.consumers.cli.help import Command, Group
from graphtide.consumers.cli.inspect import inspect
from graphtide.consumers.cli.on_call import acknowledge, expected, mute, mutes, unmute
from graphtide.consumers.cli.produce import produce
from graphtide.consumers.cli.query import PASS_THROUGH, query
from graphtide.consumers.cli.repair import repair
from graphtide.consumers.cli.replay import replay
from graphtide.consumers.cli.reset import reset
from graphtide.consumers.cli.run import run
from graphtide.consumers.cli.terminal import log_to_terminal, print_any_text, say
from graphtide.stream.errors import GraphtideError

app = typer.Typer(
    cls=Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in (demo, inspect, run, replay, produce, alerts, export, compile):
    app.command(cls=Command)(command)
for command in (backup, restore, forget, reset, repair):
    app.command(cls=Command, rich_help_panel="Stored state")(command)
for command in (acknowledge, expected, mute, unmute, mutes):
    app.command(cls=Command, rich_help_panel="On call")(command)
app.command(context_settings=PASS_THROUGH)(query)


@app.callback(invoke_without_command=True)
def _graphtide(
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Exact centrality, proximity and explained alerts for graphs that change over time."""
    if show_version:
        print(f"graphtide {version('graphtide')}")
        raise typer.Exit


def main() -> None:
    print_any_text()
    log_to_terminal()
    try:
        app(prog_name="graphtide")
        return
    except GraphtideError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        cause = "out of memory: the input or the saved state needs more than this process may use"
    gc.collect()  # only now can what the command held be freed, and printing needs memory
    say(f"graphtide: {cause}", "red")
    sys.exit(1)
