"""The `graphtide` command. Each subcommand imports what is slow only when it runs."""

import os


def main() -> None:
    # Before numpy loads. Most products here are small, and BLAS threads that wait for work spin
    # on the cores that the other stage and the broker need.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

    from graphtide.consumers.cli.app import main

    main()
