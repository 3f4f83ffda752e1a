"""Routes that read and change a graph's mutes."""

import glob
import ipaddress
import re
import time
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import AwareDatetime, BaseModel, Field, field_validator, model_validator

from graphtide.consumers.queries.catalog import BadQueryError
from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.consumers.tracking.mutes import MOST_MUTES
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS
from graphtide.consumers.web.signatures import Remark, Signed
from graphtide.models.anomalies.muting import EVERYTHING
from graphtide.stream.journal import Mute
from graphtide.stream.moments import moment
from graphtide.stream.settings.base import SECOND, parse_duration

_LONGEST = parse_duration("366d")
_NETWORK = re.compile(r"([\d.]+\.[\d.]+|[\da-fA-F]*:[\da-fA-F:]*)/\d+")


class NewMute(Remark):
    """With neither `pattern` nor `node`, the whole graph. Give `until` or `duration`."""

    pattern: str | None = Field(
        default=None,
        min_length=1,
        max_length=2_000,
        description="A shell pattern such as `scanner-*`, or a network such as `10.1.0.0/16`.",
    )
    node: str | None = Field(
        default=None, min_length=1, max_length=2_000, description="One id, whatever it holds."
    )
    until: AwareDatetime | None = None
    duration: str | None = Field(default=None, max_length=40, description="From now, such as `2h`.")

    @field_validator("pattern")
    @classmethod
    def _is_no_wrong_network(cls, pattern: str | None) -> str | None:
        if pattern and _NETWORK.fullmatch(pattern.strip()):
            ipaddress.ip_network(pattern := pattern.strip(), strict=False)
        return pattern

    @model_validator(mode="after")
    def _has_one_of_each(self) -> Self:
        if self.pattern and self.node:
            raise ValueError("give pattern or node, not both")
        if (self.until is None) == (self.duration is None):
            raise ValueError('give either until, or a duration such as "2h"')
        if (length := self.end(now := time.time_ns() // 1_000) - now) <= 0:
            raise ValueError("the mute's end has already passed")
        if length > _LONGEST:
            raise ValueError("a mute ends within the next year; alerts.mute holds for good")
        return self

    def end(self, now: int) -> int:
        if self.until:
            return round(self.until.timestamp() * SECOND)
        return now + parse_duration(self.duration)


class ListedMute(BaseModel):
    pattern: str = Field(description="`*` for the whole graph.")
    until: datetime | None = Field(description="Null for an entry of the setting `alerts.mute`.")
    created: Signed | None


class MuteList(BaseModel):
    mutes: list[ListedMute]


def mutes_of(graph: TrackedGraph) -> list[ListedMute]:
    now = time.time_ns() // 1_000
    timed = [
        _listed(mute) for mute in graph.engine.mutes.by_pattern.values() if (mute.until or 0) > now
    ]
    return timed + [
        ListedMute(pattern=p, until=None, created=None) for p in graph.settings.alerts.mute
    ]


def mute_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs/{graph:path}/mutes", responses=REFUSALS)

    @router.get("", operation_id="mutes")
    def mutes(graph: str) -> MuteList:
        """The mutes that are in force."""
        return MuteList(mutes=mutes_of(backend.tracker_of(graph).graph(graph)))

    @router.post("", operation_id="mute", status_code=202)
    def mute(graph: str, new: NewMute) -> ListedMute:
        """Raise no alert for these nodes' edges, and resolve their incidents.

        It replaces a mute of the same pattern. It is stored at once, and shows within moments.
        """
        pattern, signature = _pattern(new.pattern, new.node), new.signed()
        if (
            len({pattern, *(each.pattern for each in mutes(graph).mutes if each.until)})
            > MOST_MUTES
        ):
            raise BadQueryError(f"a graph can have {MOST_MUTES} mutes; alerts.mute takes more")
        change = Mute(
            graph=graph, pattern=pattern, until=new.end(signature.at), signature=signature
        )
        backend.append(graph, change)
        return _listed(change)

    @router.delete("", operation_id="unmute", status_code=202, response_class=Response)
    def unmute(
        graph: str,
        pattern: Annotated[str | None, Query(description="As listed.")] = None,
        node: Annotated[str | None, Query(description="In place of `pattern`.")] = None,
    ) -> None:
        """End a mute now. With neither parameter, that of the whole graph."""
        pattern, listed = _pattern(pattern, node), mutes(graph).mutes
        if (
            pattern not in (patterns := [each.pattern for each in listed])
            and glob.escape(pattern) in patterns
        ):
            pattern = glob.escape(pattern)  # an id that was muted as `node`
        alike = [each for each in listed if each.pattern == pattern]
        if not any(each.until for each in alike):
            why = "is in the setting alerts.mute" if alike else "is not muted"
            raise HTTPException(404, f"{pattern!r} {why}")
        backend.append(
            graph, Mute(graph=graph, pattern=pattern, until=None, signature=Remark().signed())
        )

    return router


def _pattern(pattern: str | None, node: str | None) -> str:
    return pattern or (glob.escape(node) if node else EVERYTHING)


def _listed(mute: Mute) -> ListedMute:
    until = moment(mute.until or 0)
    return ListedMute(pattern=mute.pattern, until=until, created=Signed.of(mute.signature))
