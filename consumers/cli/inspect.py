import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError


@flags.with_settings(
    flags.KAFKA, flags.TOPIC, flags.REGISTRY, flags.GRAPH, flags.MAPPING, flags.FILE
)
def inspect(
    file: Annotated[
        Path | None, typer.Argument(help="A file, or - for standard input. Else the input topic.")
    ] = None,
    *,
    records: Annotated[
        int, typer.Option(min=1, metavar="N", help="A file's first, or a topic's newest.")
    ] = 10_000,
    settings: Settings,
    flagged: set[str],
) -> None:
    """Show what a file or a topic holds, and print settings to start from.

    It writes nothing to Kafka. Send its output to a file, and that is a file of settings.
    """
    from graphtide.consumers.cli.inspection.report import print_report
    from graphtide.stream.files.source import source_at
    from graphtide.stream.inspection.sample import FileSample, Sample, TopicSample
    from graphtide.stream.log import KafkaLog, Topics
    from graphtide.stream.registry import RecordParser

    if file and "kafka.input_topic" in flagged:
        raise GraphtideError("give a file or --topic, not both")
    sample: Sample
    with ExitStack() as stack:
        if file:
            source = stack.enter_context(source_at(file))
            sample, name = FileSample(source, settings.input, settings.limits, records), source.name
        else:
            log, topic = stack.enter_context(KafkaLog(settings.kafka)), Topics(settings.kafka).edges
            parse = stack.enter_context(closing(RecordParser(settings.registry, topic))).parse
            sample = TopicSample(log, topic, settings.input, settings.limits, parse, records)
            name = f"the topic {topic}"
        print_report(name, sample, settings, time.time_ns() // 1_000, sys.stdout.isatty())
