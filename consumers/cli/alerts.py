"""`graphtide alerts`."""

import hashlib
import json
import os
from contextlib import ExitStack
from enum import StrEnum
from typing import Annotated

import typer

from graphtide.consumers.cli import flags
from graphtide.consumers.cli.terminal import say, stop_on_signal
from graphtide.consumers.settings import Settings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.base import format_duration, parse_duration


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


class Since(StrEnum):
    START = "start"
    NOW = "now"


def _forwarding(help: str, metavar: str | None = None) -> object:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Forwarding")


@flags.with_settings(flags.KAFKA, flags.LINKS)
def alerts(
    settings: Settings,
    graph: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this graph; repeatable.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Only alerts with this label; repeatable."),
    ] = None,
    severity: Annotated[
        Severity, typer.Option(metavar="warning|critical", help="The least severity.")
    ] = Severity.WARNING,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON Lines.")] = False,
    since: Annotated[
        Since | None,
        typer.Option(
            metavar="start|now",
            help="Where to begin. Printing begins at the start, and forwarding now.",
        ),
    ] = None,
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Pass over incidents that are older, such as 1h."),
    ] = None,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Stop at the end of the topic.")
    ] = False,
    group: Annotated[
        str | None, typer.Option(help="A consumer group, to carry on where its last run ended.")
    ] = None,
    webhook: Annotated[str | None, _forwarding("POST each alert as JSON.", "URL")] = None,
    slack: Annotated[str | None, _forwarding("Post to a Slack incoming webhook.", "URL")] = None,
    alertmanager: Annotated[str | None, _forwarding("Keep Alertmanager current.", "URL")] = None,
    header: Annotated[
        list[str] | None, _forwarding("Send this header; repeatable.", "'NAME: VALUE'")
    ] = None,
    skip_refused: Annotated[
        bool,
        typer.Option(
            "--skip-refused",
            help="Go past an alert that is answered with 400, 413 or 422.",
            rich_help_panel="Forwarding",
        ),
    ] = False,
) -> None:
    """Follow alerts, or forward them to a webhook, Slack or Alertmanager.

    A URL or a header's value may be given as env:NAME, to keep a secret off the command line.
    """
    from graphtide.consumers.cli.alert_lines import Lines
    from graphtide.consumers.subscribers.alertmanager import Alertmanager
    from graphtide.consumers.subscribers.endpoint import Endpoint
    from graphtide.consumers.subscribers.printing import JsonLines
    from graphtide.consumers.subscribers.subscriber import Selection, Subscriber
    from graphtide.consumers.subscribers.webhooks import Slack, Webhook
    from graphtide.stream.log import KafkaLog

    given = {Webhook: webhook, Slack: slack, Alertmanager: alertmanager}
    receivers = [(kind, _resolve(url)) for kind, url in given.items() if url is not None]
    if len(receivers) + as_json > 1:
        raise GraphtideError("choose one of --json, --webhook, --slack and --alertmanager")
    if not receivers and (header or skip_refused):
        raise GraphtideError("--header and --skip-refused need a URL to forward to")
    kafka = settings.kafka
    oldest = None if max_age is None else _age(max_age, settings.graph.step)
    labels = flags.all_of(sorted(label or ()), "NAME=VALUE, such as team=db")
    selection = Selection(frozenset(graph or ()), severity, labels)
    since = since or (Since.NOW if receivers and not until_end else Since.START)

    with ExitStack() as stack:
        sink = JsonLines() if as_json else Lines(with_ages=True)
        if receivers:
            [(kind, url)] = receivers
            endpoint = Endpoint(url, map(_header, header or ()))
            stack.callback(endpoint.close)
            dashboard = settings.http.public_url or settings.http.local_url
            sink = kind(endpoint, dashboard)
            if group is None:
                # Forwarders that differ must not share a group, or each would miss alerts.
                route = json.dumps([url, sorted(selection.graphs), severity, *labels.items()])
                digest = hashlib.sha256(route.encode()).hexdigest()[:8]
                group = f"{kafka.prefix}.{kind.__name__.lower()}.{digest}"
        log = stack.enter_context(KafkaLog(kafka))
        stop = stop_on_signal()
        with Subscriber(
            log,
            sink,
            selection,
            stop,
            group=group,
            since=since,
            skip_refused=skip_refused,
            max_age=oldest,
        ) as subscriber:
            if receivers:
                say(f"Forwarding alerts to {endpoint.host} as the group {group}.")
                if not settings.http.public_url:
                    say(f"Their links lead to {dashboard}; --public-url names another address.")
            subscriber.run(until_end=until_end)


def _age(text: str, step: int) -> int:
    try:
        age = parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--max-age") from None
    if age <= step:
        say(
            f"An alert is a step old when it is published, and graph.step is "
            f"{format_duration(step)}, so --max-age {text} passes over even new incidents.",
            "yellow",
        )
    return age


def _resolve(value: str) -> str:
    name = value.removeprefix("env:")
    if name == value:
        return value
    if not name.isidentifier():  # perhaps the secret itself, from env:$NAME
        raise GraphtideError("env: takes the name of a variable, without a $")
    if not os.environ.get(name):
        raise GraphtideError(f"the environment variable {name} is not set")
    return os.environ[name].strip()


def _header(text: str) -> tuple[str, str]:
    name, _, value = text.partition(":")
    return name.strip(), _resolve(value.strip())
