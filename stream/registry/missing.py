"""Which ids the registry lacks, so that a flood of bad ones does not cost a request each."""

import time
from collections.abc import Callable
from uuid import UUID

from graphtide.stream.decoding.payload import OTHER_FRAMINGS

SchemaId = int | UUID

_FLOOD = 8  # distinct ids, after which one list of all schemas is cheaper than asking on
_MOST_KEPT = 50_000
_KEPT_SECONDS = 60  # for a caller that never says when it has fetched new records
_LARGEST_ID = 2**31 - 1  # ids are Java's ints
_LARGEST_LIKELY_ID = 2**24  # registries count up, while stray bytes are mostly beyond this


class MissingIds:
    def __init__(self, all_ids: Callable[[], set[int] | None]) -> None:
        self._all_ids = all_ids
        self._reasons: dict[SchemaId, str] = {}
        self._is_flooded = False
        self._listed: set[int] | None = None
        self._since = time.monotonic()

    def why(self, schema_id: SchemaId) -> str | None:
        """None if the registry has to be asked for it."""
        if time.monotonic() - self._since > _KEPT_SECONDS:
            self.forget()
        if reason := self._reasons.get(schema_id):
            return reason
        if isinstance(schema_id, UUID):  # no list of these is to be had
            return None
        if len(self._reasons) >= _FLOOD and not self._is_flooded:
            self._listed, self._is_flooded = self._all_ids(), True
        if self._listed is not None:
            is_missing = schema_id not in self._listed
        else:
            is_missing = schema_id > (_LARGEST_LIKELY_ID if self._is_flooded else _LARGEST_ID)
        return not_registered(schema_id) if is_missing else None

    def add(self, schema_id: SchemaId, reason: str) -> None:
        if len(self._reasons) >= _MOST_KEPT:
            self._reasons.clear()
        self._reasons[schema_id] = reason

    def forget(self) -> None:
        self._reasons.clear()
        self._is_flooded, self._listed, self._since = False, None, time.monotonic()


def schema_id_in(header: bytes) -> SchemaId:
    return UUID(bytes=header[1:]) if header[0] else int.from_bytes(header)


def not_registered(schema_id: SchemaId) -> str:
    is_likely = isinstance(schema_id, int) and schema_id <= _LARGEST_LIKELY_ID
    return f"the registry has no schema {schema_id}" + ("" if is_likely else f"; {OTHER_FRAMINGS}")
