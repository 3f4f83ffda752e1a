import logging
from typing import Annotated

import typer

from graphtide.consumers.cli.options import Assignments, Config, Listen, settings_from
from graphtide.consumers.cli.terminal import log_to_terminal, stop_on_signal

logger = logging.getLogger(__name__)


def run(
    config: Config = None,
    bootstrap_servers: Annotated[str | None, typer.Option(help="kafka.bootstrap_servers.")] = None,
    listen: Listen = None,
    assignments: Assignments = None,
) -> None:
    """Run the service, until SIGTERM or Ctrl-C."""
    flags = {"kafka.bootstrap_servers": bootstrap_servers, "http.listen": listen}
    settings = settings_from(config, assignments, flags)
    log_to_terminal(logging.INFO, "%(asctime)s %(levelname)s %(message)s")
    stop = stop_on_signal()

    from graphtide.consumers.service.worker import Worker
    from graphtide.consumers.web.dashboard.recent_output import recent_output
    from graphtide.consumers.web.server import Server
    from graphtide.stream.log import KafkaLog

    with Server(settings) as server, KafkaLog(settings.kafka) as log:
        worker = Worker(server.settings, log, server.observe)
        server.history.observe(recent_output(log))
        server.start(worker)
        logger.info("Serving on %s", server.url)
        worker.run(stop)
    logger.info("Stopped")
