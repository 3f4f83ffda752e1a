"""The notices that stand. Each reaches the log, the page and Prometheus from here."""

import logging
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from graphtide.consumers.service.clock import Clock
from graphtide.consumers.service.notices.late_share import LateShare
from graphtide.consumers.service.notices.rejections import why_rejected
from graphtide.consumers.tracking.events import (
    Cause,
    CauseGone,
    Event,
    GraphAdvanced,
    GraphReleased,
    Notice,
    NoticeKind,
    NoticesChanged,
    Observer,
    StrayTime,
)
from graphtide.stream.decoding.codes import shown
from graphtide.stream.moments import moment
from graphtide.stream.records import Rejected

# A notice outlasts the last sight of its cause by this much, as logs may come in batches.
# The rules in deploy/prometheus wait for longer, to tell what goes on from what happened once.
LINGER_SECONDS = 600
MOST_OF_A_KIND = 100  # ingest takes any name for a graph, and each is a label

_FIRST_REMINDER_SECONDS, _LONGEST_REMINDER_SECONDS = 60, 3_600
_OF_A_TRACKED_GRAPH: list[NoticeKind] = ["late_edges", "redated_edges", "fast_clock", "stray_time"]

logger = logging.getLogger(__name__)


@dataclass
class _Standing:
    notice: Notice
    seen: float
    remind_at: float
    interval: float = _FIRST_REMINDER_SECONDS


class NoticeBoard:
    """An observer for any thread. It tells `observer` of all notices whenever one changes."""

    def __init__(self, observer: Observer, clock: Clock) -> None:
        self._observer = observer
        self._clock = clock
        self._lock = threading.Lock()
        self._standing: dict[Cause, _Standing] = {}
        self._kinds: Counter[str] = Counter()
        self._late_shares: dict[str, LateShare] = {}
        self._has_changed = False

    def observe(self, events: Sequence[Event]) -> None:
        """Call it now and then even with no events, so that notices can end."""
        with self._lock:
            now = self._clock()
            for cause, standing in list(self._standing.items()):
                if abs(now - standing.seen) >= LINGER_SECONDS:  # a clock may be set back
                    self._end(cause)
            rejections: dict[str, list[Rejected]] = {}
            for event in events:
                match event:
                    case Rejected():
                        rejections.setdefault(event.code, []).append(event)
                    case Notice():
                        self._post(event, now)
                    case CauseGone():
                        self._end(event.cause)
                    case GraphAdvanced():
                        self._advanced(event, now)
                    case StrayTime():
                        self._post(_of_stray_time(event), now)
                    case GraphReleased():
                        self._late_shares.pop(event.graph, None)
                        for kind in _OF_A_TRACKED_GRAPH:
                            self._end(Cause(kind, event.graph))
            for alike in rejections.values():
                self._rejected(alike, now)
            if self._has_changed:
                self._has_changed = False
                # Under the lock, or an older list could overtake a newer one.
                self._observer([NoticesChanged([s.notice for s in self._standing.values()])])

    def _rejected(self, alike: list[Rejected], now: float) -> None:
        cause = Cause("rejected", subject=alike[0].code)
        standing = self._standing.get(cause)
        # An example serves until the next reminder, so that the page's text holds still.
        if standing and now < standing.remind_at:
            text = standing.notice.text
        else:
            text = why_rejected(alike[0])
        self._post(Notice(cause, text, len(alike)), now)

    def _advanced(self, change: GraphAdvanced, now: float) -> None:
        if change.redated:
            text = (
                f"Edges of the graph {shown(change.graph)} are given the graph's own time, as they "
                "state none, or one far ahead of it. Check input.time and the producers' clocks."
            )
            self._post(Notice(Cause("redated_edges", change.graph), text, change.redated), now)
        if change.early:
            text = (
                f"Edges of the graph {shown(change.graph)} are dated ahead of the clock, and are "
                "not scored until it gets there. Check the producers' clocks and input.timezone."
            )
            self._post(Notice(Cause("fast_clock", change.graph), text, change.early), now)
        if not change.accepted:
            return
        if change.graph not in self._late_shares:
            self._late_shares[change.graph] = LateShare(change.graph)
        match verdict := self._late_shares[change.graph].add(change, now):
            case Notice():
                self._post(verdict, now)
            case CauseGone():
                self._end(verdict.cause)

    def _post(self, notice: Notice, now: float) -> None:
        cause = notice.cause
        if standing := self._standing.get(cause):
            notice = replace(notice, count=standing.notice.count + notice.count)
            self._has_changed |= notice != standing.notice
            standing.notice, standing.seen = notice, now
        elif self._kinds[cause.kind] < MOST_OF_A_KIND:
            standing = self._standing[cause] = _Standing(notice, seen=now, remind_at=now)
            self._kinds[cause.kind] += 1
            self._has_changed = True
        if standing and now >= standing.remind_at:
            logger.warning("%s", notice.message)
            standing.remind_at = now + standing.interval
            standing.interval = min(2 * standing.interval, _LONGEST_REMINDER_SECONDS)

    def _end(self, cause: Cause) -> None:
        if standing := self._standing.pop(cause, None):
            self._kinds[cause.kind] -= 1
            self._has_changed = True
            about = " ".join(shown(part) for part in (cause.graph, cause.subject) if part)
            count = f", after {standing.notice.count:,} in all" if standing.notice.count else ""
            logger.info("The notice %s about %s has ended%s", cause.kind, about, count)


def _of_stray_time(stray: StrayTime) -> Notice:
    text = (
        f"Edges of the graph {shown(stray.graph)} that are dated {moment(stray.time):%FT%TZ} or "
        f"later are set aside, as its time has gone on from {moment(stray.old_time):%FT%TZ}. "
        "Check the producers' dates."
    )
    return Notice(Cause("stray_time", stray.graph), text)
