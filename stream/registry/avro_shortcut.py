"""A reader written for one Avro schema, since fastavro interprets the schema for every value.

fastavro defines what a record means. The shortcut may take only records on which it agrees, and
leaves to it whatever is odd or damaged. No text of a schema becomes part of the code.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

DECLINED = (LookupError, ValueError, struct.error)  # raised for a record that it does not take

_MOST_LINES = 20_000
_DEEPEST_BLOCK = 18  # Python nests no more than 20 loops
_FEW_NUMBERS = 64  # in an array; more are quicker in numpy
_MOST_BRANCHES = 64  # that one byte can choose among

_SHORT_SIZES = [None if octet & 0x81 else octet >> 1 for octet in range(256)]  # by their one byte
_FLOATS = {"float": struct.Struct("<f"), "double": struct.Struct("<d")}


class _TooLargeError(Exception):
    pass


def shortcut_for(schema: Any) -> Callable[[bytes], object] | None:
    """For a schema as `Rewriter` gives it. None if the code would be too large."""
    try:
        return _Writer().function(schema)
    except _TooLargeError:
        return None


def _unsigned(data: bytes, at: int) -> tuple[int, int]:
    """The number, still in zigzag encoding, and the place after it."""
    number = 0
    for shift in (0, 7, 14, 21, 28, 35, 42, 49, 56):
        octet = data[at]
        at += 1
        if octet < 0x80:
            return number + (octet << shift), at
        number += (octet - 0x80) << shift
    if data[at] > 1:
        raise ValueError
    return number + (data[at] << 63), at + 1


def _longs(data: bytes, at: int, count: int) -> tuple[list[int], int]:
    """So many at once, if none takes more than nine bytes."""
    octets = np.frombuffer(data, np.uint8, offset=at)[: 9 * count]
    ends = np.flatnonzero(octets < 0x80)[:count] + 1
    lengths = np.diff(ends, prepend=0)
    if len(ends) < count or lengths.max() > 9:
        raise ValueError
    starts = ends - lengths
    shifts = 7 * (np.arange(ends[-1]) - np.repeat(starts, lengths))
    numbers = np.add.reduceat((octets[: ends[-1]] & 0x7F).astype(np.int64) << shifts, starts)
    return ((numbers >> 1) ^ -(numbers & 1)).tolist(), at + int(ends[-1])


def _size(data: bytes, at: int) -> tuple[int, int]:
    number, at = _unsigned(data, at)
    if number & 1 or number >> 1 > len(data):
        raise ValueError
    return number >> 1, at


class _Writer:
    """The code reads from `data` at the place `at`, which only ever moves forward."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._indent = 0
        self._numbers = count()
        self._types: dict[str, Any] = {}
        self._globals: dict[str, Any] = {}

    def function(self, schema: Any) -> Callable[[bytes], object]:
        with self._block("def read(data):"):
            self._write("at = 0")
            self._read(schema, "document")
            self._write("if at != len(data): raise ValueError", "return document")
        exec("\n".join(self._lines), self._globals)
        read: Callable[[bytes], object] = self._globals["read"]
        return read

    def _read(self, schema: Any, into: str) -> None:
        if isinstance(schema, list):
            self._union(schema, into)
            return
        if isinstance(schema, str):
            schema = self._types.get(schema, {"type": schema})
        elif "name" in schema:
            self._types[schema["name"]] = schema
        self._read_plain(schema, into)
        if "convert" in schema:
            self._write(f"{into} = {self._constant(schema['convert'])}({into})")

    def _read_plain(self, schema: dict[str, Any], into: str) -> None:
        match kind := schema["type"]:
            case "null":
                self._write(f"{into} = None")
            case "boolean":
                self._write(f"{into} = data[at] != 0", "at += 1")
            case "int" | "long":
                self._long(into)
            case "float" | "double":
                unpack, size = self._constant(_FLOATS[kind].unpack_from), _FLOATS[kind].size
                self._write(f"[{into}] = {unpack}(data, at)", f"at += {size}")
            case "string" | "bytes":
                self._size()
                decode = ".decode()" if kind == "string" else ""
                self._write(f"{into} = data[at:(at := at + size)]{decode}")
            case "fixed":
                self._write(f"{into} = data[at:(at := at + {self._constant(schema['size'])})]")
                self._write("if at > len(data): raise ValueError")
            case "enum":
                self._size()
                self._write(f"{into} = {self._constant(schema['symbols'])}[size]")
            case "record":
                self._record(schema["fields"], into)
            case _:
                self._container(schema, into)

    def _long(self, into: str) -> None:
        """Up to three bytes without a call."""
        self._write(
            "if (number := data[at]) < 128: at += 1",
            "elif (second := data[at + 1]) < 128: number += second * 128 - 128; at += 2",
            "elif (third := data[at + 2]) < 128:",
            " number += second * 128 + third * 16384 - 16512; at += 3",
            f"else: number, at = {self._constant(_unsigned)}(data, at)",
            f"{into} = ~(number >> 1) if number & 1 else number >> 1",
        )

    def _size(self) -> None:
        self._write(
            f"size = {self._constant(_SHORT_SIZES)}[data[at]]",
            f"if size is None: size, at = {self._constant(_size)}(data, at)",
            "else: at += 1",
        )

    def _record(self, fields: list[dict[str, Any]], into: str) -> None:
        # Copying a dict and filling it is quicker than building one key by key.
        blank, value = dict.fromkeys(field["name"] for field in fields), self._variable()
        self._write(f"{into} = {self._constant(blank)}.copy()")
        for field in fields:
            self._read(field["type"], value)
            self._write(f"{into}[{self._constant(field['name'])}] = {value}")

    def _union(self, branches: list[Any], into: str) -> None:
        if not 0 < len(branches) <= _MOST_BRANCHES:
            raise _TooLargeError
        self._write("choice = data[at]", "at += 1")
        for place, branch in enumerate(branches):
            with self._block(f"{'elif' if place else 'if'} choice == {2 * place}:"):
                self._read(branch, into)
        self._write("else: raise ValueError")

    def _container(self, schema: dict[str, Any], into: str) -> None:
        is_map, key, item = schema["type"] == "map", self._variable(), self._variable()
        self._write(f"{into} = {'{}' if is_map else '[]'}")
        with self._block("while True:"):
            self._size()
            self._write("if not size: break")
            if schema.get("items") in ("int", "long"):
                with self._block(f"if size > {_FEW_NUMBERS}:"):
                    self._write(f"{item}, at = {self._constant(_longs)}(data, at, size)")
                    self._write(f"{into} += {item}", "continue")
            with self._block("for _ in range(size):"):
                if is_map:
                    self._read("string", key)
                self._read(schema["values" if is_map else "items"], item)
                self._write(f"{into}[{key}] = {item}" if is_map else f"{into}.append({item})")

    def _constant(self, value: object) -> str:
        name = f"constant_{id(value)}"
        self._globals[name] = value
        return name

    def _variable(self) -> str:
        return f"value_{next(self._numbers)}"

    def _write(self, *lines: str) -> None:
        if len(self._lines) > _MOST_LINES or self._indent > _DEEPEST_BLOCK:
            raise _TooLargeError
        self._lines += (" " * self._indent + line for line in lines)

    @contextmanager
    def _block(self, heading: str) -> Iterator[None]:
        self._write(heading)
        self._indent += 1
        yield
        self._indent -= 1
