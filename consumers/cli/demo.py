import sys
from typing import Annotated, Literal

import typer

from graphtide.consumers.cli.terminal import say, stop_on_signal


def demo(
    data: Annotated[
        Literal["traffic", "flights"], typer.Argument(help="Simulated traffic, or real flights.")
    ] = "traffic",
    in_memory: Annotated[
        bool, typer.Option("--in-memory", help="Use the in-memory log in place of Kafka.")
    ] = False,
) -> None:
    """Start a local Kafka, the service and a producer, and print the alerts."""
    from graphtide.consumers.cli.alert_lines import Lines
    from graphtide.consumers.demo import scenarios
    from graphtide.consumers.demo.show import show

    scenario = scenarios.flights() if data == "flights" else scenarios.simulated_traffic()
    show(scenario, say, Lines(), stop_on_signal(), in_memory=in_memory, watched=sys.stdout.isatty())
