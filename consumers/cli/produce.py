from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.terminal import progress_bar, say
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.wording import counted

if TYPE_CHECKING:
    from graphtide.stream.client.bulk import Sent


@flags.with_settings(flags.KAFKA, flags.TOPIC, flags.MAPPING, flags.FILE)
def produce(
    file: Annotated[Path, typer.Argument(help="A file of edges, or - for standard input.")],
    *,
    flush: Annotated[
        bool, typer.Option("--flush", help="Then close the open steps and ask for a snapshot.")
    ] = False,
    settings: Settings,
) -> None:
    """Send a file to the input topic, in time order."""

    from graphtide.consumers.cli.late_history import LateHistory
    from graphtide.consumers.replay.strays import read_file
    from graphtide.stream.client.bulk import send_edges
    from graphtide.stream.log import KafkaLog, Topics

    with KafkaLog(settings.kafka) as log, progress_bar() as bar:
        task = bar.add_task("Reading", total=None)

        def show(done: int, total: int | None) -> None:
            stage = "Reading" if total is None else "Sending"
            bar.update(task, completed=done, total=total, description=stage)

        chunks = read_file(file, settings, on_progress=show)
        topics, late = Topics(settings.kafka), LateHistory(log)
        if settings.kafka.input_topic and not log.partitions(topics.edges):
            say(f"Creating {topics.edges}: kafka.input_topic names no existing topic", "yellow")
        sent = send_edges(log, late.counting(chunks), settings.limits, flush=flush)
    _conclude(sent, topics.edges, topics.rejected, flush)
    for warning in late.warnings():
        say(warning, "yellow")
    if sent.rejections and not sent.edges:
        raise GraphtideError(f"every row of {file} was rejected")


def _conclude(sent: "Sent", edges_topic: str, rejected_topic: str, flush: bool) -> None:
    for rejected in sent.first_rejections:
        say(f"Rejected line {rejected.line}: {rejected.reason}", "yellow")
    say(
        f"Sent {counted(sent.edges.total(), 'edge')} of {counted(len(sent.edges), 'graph')} "
        f"to {edges_topic} in {counted(sent.records, 'record')}"
        + (", then a flush" if flush and sent.edges else "")
    )
    if sent.passed_over:
        say(f"Passed over {counted(sent.passed_over, 'row')}")
    if sent.rejections:
        codes = ", ".join(f"{count:,} {code}" for code, count in sent.rejections.most_common())
        say(f"Rejected {counted(sent.rejections.total(), 'row')} ({codes}); see {rejected_topic}")
