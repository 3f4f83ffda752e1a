"""How long Alertmanager must see an alert firing to be sure to tell anyone of it.

It notifies of a new group after `group_wait`, and of a new alert in a known group at the next
`group_interval`. An alert that has ended by then is never reported as firing.
"""

import json
import logging
import re
from datetime import datetime
from email.utils import parsedate_to_datetime

from graphtide.consumers.subscribers.endpoint import Endpoint
from graphtide.stream.errors import GraphtideError
from graphtide.stream.settings.base import SECOND, parse_duration

_DEFAULT_SECONDS = {"group_wait": 30, "group_interval": 300}
_LONGEST_SECONDS = 900  # so that one slow route does not keep every incident firing
_MARGIN_SECONDS = 3  # the header Date has whole seconds

logger = logging.getLogger(__name__)


def notified_by(endpoint: Endpoint, api: str, incident: str, now: float) -> float | None:
    """When the incident may end, by Alertmanager's clock. None if it may end at once.

    Alertmanager is asked since when it holds the alert, so the answer outlasts our restarts.
    """
    matcher = f"incident={json.dumps(incident, ensure_ascii=False)}"
    try:
        held = endpoint.get(f"{api}/alerts", {"filter": matcher})
        starts = [datetime.fromisoformat(alert["startsAt"]).timestamp() for alert in held.json()]
        if not starts:
            return None
        # The start is by our clock, and the end will be judged by Alertmanager's.
        its_now = parsedate_to_datetime(held.headers["Date"]).timestamp()
        configuration = endpoint.get(f"{api}/status").json()["config"]["original"]
        left = max(starts) + longest_delay(configuration) + _MARGIN_SECONDS - now
        return its_now + left if left > 0 else None
    except (GraphtideError, KeyError, TypeError, ValueError) as error:
        logger.debug("could not ask Alertmanager, so its defaults are assumed: %s", error)
        return now + longest_delay("") + _MARGIN_SECONDS


def longest_delay(configuration: str) -> float:
    r"""In seconds, over all routes of a configuration as Alertmanager prints it.

    >>> longest_delay("route:\n  group_interval: 10s\n  routes:\n  - group_wait: 20s\n")
    30
    """
    delays: list[float] = []
    for name, default in _DEFAULT_SECONDS.items():
        stated = re.findall(rf"^([ -]+){name}: (\w+)$", configuration, re.MULTILINE)
        delays += [parse_duration(value) / SECOND for _, value in stated]
        if all(indent != "  " for indent, _ in stated):  # the root route has none
            delays.append(default)
    return min(max(delays), _LONGEST_SECONDS)
