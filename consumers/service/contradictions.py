"""Refuses settings that would give a stored graph another meaning."""

import shlex

from graphtide.consumers.service.stored_graphs import stored_graphs
from graphtide.consumers.service.transactions.state_topic import Setup
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log
from graphtide.stream.wording import counted

_OTHERS_SHOWN = 5


def refuse_contradictions(log: Log, settings: TrackingSettings, setup: Setup) -> None:
    """Raises GraphtideError, naming the graphs. One that was reset, or is yet to come, is free."""
    before = TrackingSettings.model_validate(setup.settings)
    if not settings.may_contradict(before):  # spares reading every checkpoint
        return
    names = [name for home in range(setup.journal_partitions) for name in stored_graphs(log, home)]
    found = {name: why for name in sorted(names) if (why := settings.contradiction(before, name))}
    if not found:
        return
    first, *others = found
    shown = ", ".join(map(repr, others[:_OTHERS_SHOWN])) + ", ..." * (len(others) > _OTHERS_SHOWN)
    also = f", and {counted(len(others), 'more graph')} would change ({shown})" if others else ""
    raise GraphtideError(
        f"{found[first]}{also}; keep its settings under [graphs], or stop the workers and forget "
        f"it with `graphtide reset --graph {shlex.quote(first)}`; `graphtide reset` forgets all"
    )
