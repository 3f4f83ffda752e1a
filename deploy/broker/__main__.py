"""Runs a local Kafka until Ctrl-C. Its data is not kept."""

import argparse
import contextlib
import signal
import sys
import time

from graphtide.consumers.demo.broker import DEFAULT_VERSION, LocalBroker
from graphtide.stream.errors import GraphtideError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m deploy.broker", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--version", default=DEFAULT_VERSION, help="of Kafka")
    arguments = parser.parse_args()
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    print("Starting Kafka. The first start fetches it with Maven.", flush=True)
    try:
        with (
            contextlib.suppress(KeyboardInterrupt),
            LocalBroker(arguments.port, version=arguments.version) as broker,
        ):
            print(f"Kafka is at {broker.bootstrap_servers}. Ctrl-C stops it.", flush=True)
            while broker.running:
                time.sleep(0.5)
            sys.exit("Kafka has stopped.")
    except GraphtideError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
