from typing import Annotated, Literal

import typer


def demo(
    data: Annotated[
        Literal["traffic", "flights"], typer.Argument(help="Simulated traffic, or real flights.")
    ] = "traffic",
    in_memory: Annotated[
        bool, typer.Option("--in-memory", help="Use the in-memory log in place of Kafka.")
    ] = False,
) -> None:
    """Start a local Kafka, the service and a producer, and print the alerts."""
    from graphtide.consumers.demo import scenarios
    from graphtide.consumers.demo.show import show

    show(scenarios.flights() if data == "flights" else scenarios.simulated_traffic(), in_memory)
