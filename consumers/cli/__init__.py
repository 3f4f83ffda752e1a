"""The `graphtide` command. Each subcommand imports what is slow only when it runs."""


def main() -> None:
    from graphtide.consumers.cli.app import main

    main()
