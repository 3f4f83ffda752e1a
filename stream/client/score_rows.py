"""The records of the scores topic as one plain dict for each row."""

from datetime import datetime
from typing import Any

import orjson

Row = dict[str, Any]

_TIMES = "time", "known_at"


class RowReader:
    """Takes each partition's records in order, since a huge row comes in parts."""

    def __init__(self) -> None:
        self.unfinished: dict[str, list[str]] = {}

    def rows(self, value: bytes | str) -> list[Row]:
        """Raises ValueError, LookupError or TypeError for what someone else wrote."""
        record = orjson.loads(value)
        del record["schema"]
        if "graph" not in record:
            return self._after_part(record)
        if isinstance(record["source"], str):
            return [record | {name: datetime.fromisoformat(record[name]) for name in _TIMES}]
        record |= {name: map(datetime.fromisoformat, record[name]) for name in _TIMES}
        record["graph"] = [record["graph"]] * len(record["source"])
        return [dict(zip(record, row, strict=True)) for row in zip(*record.values(), strict=True)]

    def _after_part(self, part: dict[str, Any]) -> list[Row]:
        texts = [*self.unfinished.pop(part["of"], ()), part["text"]]
        if len(texts) != part["part"]:
            raise ValueError("the earlier parts have aged out")
        if len(texts) == part["parts"]:
            return self.rows("".join(texts))
        self.unfinished[part["of"]] = texts
        return []
