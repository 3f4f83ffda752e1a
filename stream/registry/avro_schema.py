"""An Avro schema, rewritten so that fastavro gives the values that we want, within bounds.

The new schema has the same encoding. But fastavro recurses in C, where a record nested too deeply
would end the process, so a type that holds itself is unrolled to a fixed depth.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn
from uuid import UUID

from fastavro.read import LOGICAL_READERS

from graphtide.stream.registry.allowance import OBJECT_COST, Allowance
from graphtide.stream.registry.errors import MisfitError
from graphtide.stream.registry.logical import (
    DAY,
    LOCAL_EPOCH,
    MICROSECOND,
    MILLISECOND,
    UTC_EPOCH,
    as_hex,
    big_decimal,
    decimal,
    moments,
    times_of_day,
)

Convert = Callable[[Any], object]

DEEPEST = 64

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_TIMES: dict[str, Convert] = {
    "timestamp-millis": moments(UTC_EPOCH, MILLISECOND),
    "timestamp-micros": moments(UTC_EPOCH, MICROSECOND),
    "timestamp-nanos": moments(UTC_EPOCH, MICROSECOND, 1_000),
    "local-timestamp-millis": moments(LOCAL_EPOCH, MILLISECOND),
    "local-timestamp-micros": moments(LOCAL_EPOCH, MICROSECOND),
    "local-timestamp-nanos": moments(LOCAL_EPOCH, MICROSECOND, 1_000),
    "date": moments(LOCAL_EPOCH, DAY),
    "time-millis": times_of_day(MILLISECOND),
    "time-micros": times_of_day(MICROSECOND),
    # Kafka Connect names these in "connect.name". Debezium's are of columns with no zone.
    "org.apache.kafka.connect.data.Timestamp": moments(UTC_EPOCH, MILLISECOND),
    "org.apache.kafka.connect.data.Date": moments(LOCAL_EPOCH, DAY),
    "io.debezium.time.Timestamp": moments(LOCAL_EPOCH, MILLISECOND),
    "io.debezium.time.MicroTimestamp": moments(LOCAL_EPOCH, MICROSECOND),
    "io.debezium.time.NanoTimestamp": moments(LOCAL_EPOCH, MICROSECOND, 1_000),
    "io.debezium.time.Date": moments(LOCAL_EPOCH, DAY),
}
_CONNECTS_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def _apply(value: Any, schema: Any, _: Any) -> object:
    return schema["convert"](value)


# One logical type of our own, which carries its function. Other users of fastavro see no change.
for _type in ("null", "int", "long", "bytes", "fixed", "record"):
    LOGICAL_READERS[f"{_type}-graphtide"] = _apply


class Rewritten(NamedTuple):
    schema: Any
    cost: float  # the most that a value of this type can take from an allowance


class Rewriter:
    """For one use. A schema that is not valid raises whatever its shape leads to."""

    def __init__(self, allowance: Allowance | None) -> None:
        self._allowance = allowance
        self._definitions: dict[str, dict[str, Any]] = {}  # by full name
        self._done: dict[tuple[str, int], Rewritten] = {}  # by full name and depth

    def root(self, schemas: Sequence[Any]) -> Rewritten:
        """The last of the schemas. Those before it define names that it uses."""
        for schema in schemas:
            self._done.clear()
            root, cost = self._rewrite(schema, "", 0)
        if not isinstance(root, dict) or root["type"] != "record":
            # fastavro would parse any other type anew for each record.
            wrapper = {"type": "record", "name": "Root", "fields": [{"name": "it", "type": root}]}
            root = _converted(wrapper, itemgetter("it"))
        return Rewritten(root, cost)

    def _rewrite(self, schema: Any, namespace: str, depth: int) -> Rewritten:
        if isinstance(schema, list):
            return self._union(schema, namespace, depth)
        if isinstance(schema, str):
            schema = {"type": schema}
        kind = schema["type"]
        if kind in _PRIMITIVES:
            return self._scalar({"type": kind}, schema)
        if depth > DEEPEST:
            return Rewritten(_converted({"type": "null"}, _too_deep), 0)
        if not isinstance(kind, str):
            return self._rewrite(kind, namespace, depth + 1)
        if kind in ("array", "map"):
            key = "items" if kind == "array" else "values"
            inner, cost = self._rewrite(schema[key], namespace, depth + 1)
            return Rewritten({"type": kind, key: inner}, math.inf if cost else 0)
        if kind in ("record", "error", "enum", "fixed"):
            name = _full_name(schema["name"], schema.get("namespace", namespace))
            self._definitions.setdefault(name, schema)
            return self._named(name, depth)
        for name in (_full_name(kind, namespace), kind):
            if name in self._definitions:
                return self._named(name, depth)
        raise ValueError(f"the type {kind!r} is not defined")

    def _union(self, branches: list[Any], namespace: str, depth: int) -> Rewritten:
        if any(isinstance(branch, list) for branch in branches):
            raise ValueError("a union holds a union")
        rewritten = [
            # This null is paid for by the byte that chooses it.
            Rewritten("null", 0) if branch == "null" else self._rewrite(branch, namespace, depth)
            for branch in branches
        ]
        cost = max((branch.cost for branch in rewritten), default=0)
        return Rewritten([branch.schema for branch in rewritten], cost)

    def _named(self, name: str, depth: int) -> Rewritten:
        if known := self._done.get((name, depth)):
            return known
        schema = self._definitions[name]
        if schema["type"] == "enum":
            result = Rewritten({"type": "enum", "symbols": list(schema["symbols"])}, 0)
        elif schema["type"] == "fixed":
            if int(schema["size"]) <= 0:
                return self._rewrite("null", "", depth)
            result = self._scalar({"type": "fixed", "size": int(schema["size"])}, schema)
        else:
            result = self._record(name, schema, depth)
        # Avro defines a type where it is first used, and names it after that.
        new_name = result.schema["name"] = f"T{len(self._done)}"
        self._done[name, depth] = Rewritten(new_name, result.cost)
        return result

    def _record(self, name: str, schema: dict[str, Any], depth: int) -> Rewritten:
        namespace, fields = name.rpartition(".")[0], []
        own_cost = OBJECT_COST + len(schema["fields"])
        cost: float = own_cost
        for field in schema["fields"]:
            inner = self._rewrite(field["type"], namespace, depth + 1)
            fields.append({"name": str(field["name"]), "type": inner.schema})
            cost += inner.cost
        record = {"type": "record", "fields": fields}
        written = {field["name"]: field["type"] for field in schema["fields"]}
        if name == _VARIABLE_DECIMAL and written == {"scale": "int", "value": "bytes"}:
            return Rewritten(_converted(record, _variable_decimal), 0)
        return Rewritten(self._counted(record, own_cost), cost)

    def _scalar(self, plain: dict[str, Any], schema: dict[str, Any]) -> Rewritten:
        kind, meaning = plain["type"], schema.get("logicalType") or schema.get("connect.name")
        if kind == "null":
            return Rewritten(self._counted(plain, 1), 1)
        if kind in ("int", "long") and meaning in _TIMES:
            return Rewritten(_converted(plain, _TIMES[meaning]), 0)
        if kind not in ("bytes", "fixed"):
            return Rewritten(kind, 0)
        convert: Convert = as_hex
        if meaning == "decimal":
            convert = partial(decimal, scale=int(schema.get("scale", 0)))
        elif meaning == _CONNECTS_DECIMAL and "scale" in schema.get("connect.parameters", ()):
            convert = partial(decimal, scale=int(schema["connect.parameters"]["scale"]))
        elif meaning == "big-decimal":
            convert = big_decimal
        elif meaning == "uuid" and plain.get("size") == 16:
            convert = _uuid
        return Rewritten(_converted(plain, convert), 0)

    def _counted(self, schema: dict[str, Any], cost: int) -> dict[str, Any]:
        if not (allowance := self._allowance):
            return schema

        def count(value: object) -> object:
            allowance.spend(cost)
            return value

        return _converted(schema, count)


def _converted(schema: dict[str, Any], convert: Convert) -> dict[str, Any]:
    return schema | {"logicalType": "graphtide", "convert": convert}


def _full_name(name: str, namespace: str | None) -> str:
    return f"{namespace}.{name}" if namespace and "." not in name else name


def _variable_decimal(record: dict[str, Any]) -> int | float:
    return decimal(bytes.fromhex(record["value"]), record["scale"])


def _uuid(octets: bytes) -> str:
    return str(UUID(bytes=octets))


def _too_deep(_: None) -> NoReturn:
    raise MisfitError(f"it is nested more than {DEEPEST} deep")
