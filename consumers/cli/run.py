import logging
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.terminal import log_to_terminal, stop_on_signal
from graphtide.consumers.settings import Settings

AllowLoss = Annotated[
    bool,
    typer.Option(
        "--allow-loss", help="Accept settings that discard stored edges or what was learnt."
    ),
]

logger = logging.getLogger(__name__)


@flags.with_settings(
    flags.KAFKA, flags.TOPIC, flags.REGISTRY, flags.HTTP, flags.LINKS, flags.GRAPH, flags.MAPPING
)
def run(settings: Settings, allow_loss: AllowLoss = False) -> None:
    """Run the service, until SIGTERM or Ctrl-C."""
    log_to_terminal(logging.INFO, "%(asctime)s %(levelname)s %(message)s")
    stop = stop_on_signal()

    from graphtide.consumers.service.worker import Worker
    from graphtide.consumers.web.server import Server
    from graphtide.stream.log import KafkaLog

    with Server(settings) as server, KafkaLog(settings.kafka) as log:
        worker = Worker(server.settings, log, server.observe, allow_loss=allow_loss)
        server.start(worker)
        logger.info("Serving on %s", server.url)
        worker.run(stop)
    logger.info("Stopped")
