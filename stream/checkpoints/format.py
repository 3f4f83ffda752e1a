"""State as bytes, the same in Kafka and in a file. Loading runs no code from them.

    "GTCP"   CRC-32 of all that follows   format   length of the JSON   JSON   arrays
    4 bytes  4                            2        8

Every later format keeps the first three fields, so that damage is never taken for novelty. The JSON
holds the state, with null for each array, and says where each array belongs. An array is one LZ4
frame: of its little-endian values in C order, or of a JSON list if it holds text. One of no bytes
has none. A long JSON is a frame too: with many small graphs it is most of the state, and repeats.

>>> load(dump({"ids": np.array(["a", "b"], dtype=object), "steps": [np.arange(2), 7]}))
{'ids': array(['a', 'b'], dtype=object), 'steps': [array([0, 1]), 7]}
"""

import json
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lz4.frame
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.stream.errors import GraphtideError

FORMAT = 6
_READABLE = 1, 5, FORMAT  # no release wrote the others

_MAGIC = b"GTCP"
_SEAL = struct.Struct(">4sI")
_HEADER = struct.Struct(">HQ")
_PLAIN = {str, int, float, bool, type(None)}
_ENCODER = json.JSONEncoder(separators=(",", ":"))
_TEXT = "text"
_LONG_JSON = 1 << 16
_LZ4_MAGIC = b"\x04\x22\x4d\x18"
_NUMBER_KINDS = "biufc"
_MOST_LZ4_GROWTH = 255  # a byte of a frame adds at most so many to the length of a match

_Path = tuple[str | int, ...]
# An array's entry in the JSON, and its frame. As objects, many tiny ones would fill the memory.
_Packed = tuple[bytes, bytes]


class DamagedCheckpointError(GraphtideError):
    """The bytes are not those that were saved."""


class NewerCheckpointError(GraphtideError):
    """The bytes are whole, but a later version of graphtide wrote them."""


def dump(state: dict[str, Any]) -> bytes:
    """Raises TypeError for a value that would not come back as it went in."""
    return begin_dump(state)()


def begin_dump(state: dict[str, Any]) -> Callable[[], bytes]:
    """Once it returns the state may change, and any thread may call for the rest of the work.

    That includes each array that the state gives as a function.
    """
    packed: list[_Packed] = []
    later: list[tuple[_Path, Any]] = []
    tree = _json(_without_arrays(state, (), packed, later))
    return lambda: _sealed(tree, [*packed, *(_pack(path, make()) for path, make in later)])


def _sealed(tree: bytes, packed: list[_Packed]) -> bytes:
    description = b'{"state":%b,"arrays":[%b]}' % (tree, b",".join(entry for entry, _ in packed))
    if len(description) >= _LONG_JSON:
        description = pa.compress(description, "lz4", asbytes=True)
    parts = [_HEADER.pack(FORMAT, len(description)), description, *(frame for _, frame in packed)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_SEAL.pack(_MAGIC, checksum), *parts])


def load(saved: bytes) -> dict[str, Any]:
    """The state, with writable arrays. Raises DamagedCheckpointError or NewerCheckpointError."""
    with _malformed_as_damage():
        state, entries, frames = _parts(saved)
        for entry in entries:
            *parents, last = entry["path"]
            holder = state
            for key in parents:
                holder = holder[key]
            if not 0 <= entry["packed"] <= len(frames):
                raise ValueError(f"the array at {entry['path']} is not within it")
            holder[last] = _unpack(entry, frames[: entry["packed"]])
            frames = frames[entry["packed"] :]
        return state


def load_outline(saved: bytes) -> dict[str, Any]:
    """The state with None for each array, so that nothing is unpacked. Raises as `load` does."""
    with _malformed_as_damage():
        return _parts(saved)[0]


@contextmanager
def _malformed_as_damage() -> Iterator[None]:
    """A right checksum shows only that the bytes are as someone wrote them."""
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, OSError) as error:
        raise DamagedCheckpointError(f"the checkpoint is malformed: {error!s:.200}") from None


def _parts(saved: bytes) -> tuple[dict[str, Any], list[dict[str, Any]], memoryview]:
    """The state without its arrays, what is said of each array, and their frames."""
    if len(saved) < _SEAL.size + _HEADER.size or not saved.startswith(_MAGIC):
        raise DamagedCheckpointError("not a graphtide checkpoint")
    body = memoryview(saved)[_SEAL.size :]
    if zlib.crc32(body) != _SEAL.unpack_from(saved)[1]:
        raise DamagedCheckpointError(
            "the checkpoint is damaged or cut short: its checksum is wrong"
        )
    version, length = _HEADER.unpack_from(body)
    if version > FORMAT:
        raise NewerCheckpointError(
            f"the checkpoint has format {version}, which needs a newer graphtide"
        )
    if version not in _READABLE:
        raise ValueError(f"no release of graphtide wrote format {version}")
    position = _HEADER.size + length
    text = bytes(body[_HEADER.size : position])
    if text.startswith(_LZ4_MAGIC):
        text = _decompress(text)
    description = json.loads(text)
    return dict(description["state"]), description["arrays"], body[position:]


def _without_arrays(
    value: Any, path: _Path, packed: list[_Packed], later: list[tuple[_Path, Any]]
) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        packed.append(_pack(path, value))
        return None
    if callable(value):
        later.append((path, value))
        return None
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {
            key: _without_arrays(item, (*path, key), packed, later) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _PLAIN:
            return value
        return [_without_arrays(item, (*path, at), packed, later) for at, item in enumerate(value)]
    kind = "dict with keys that are not text" if isinstance(value, dict) else type(value).__name__
    raise TypeError(f"cannot save the {kind} at {list(path)}")


def _pack(path: _Path, array: NDArray[Any]) -> _Packed:
    raw: bytes | NDArray[np.uint8]
    if array.dtype.kind == "O" and array.ndim == 1:
        dtype, raw = _TEXT, _json(array.tolist())
    elif array.dtype.kind in _NUMBER_KINDS:
        dtype = array.dtype.newbyteorder("<").str
        raw = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
    else:
        raise TypeError(f"cannot save the array of {array.dtype} at {list(path)}")
    frame: bytes = pa.compress(raw, "lz4", asbytes=True) if len(raw) else b""
    sizes = {"bytes": len(raw), "packed": len(frame)}
    return _json({"path": path, "dtype": dtype, "shape": array.shape, **sizes}), frame


def _unpack(entry: dict[str, Any], frame: memoryview) -> NDArray[Any]:
    size = entry["bytes"]
    claim = f"the array at {entry['path']} claims {size:,} bytes"
    if not 0 <= size <= _MOST_LZ4_GROWTH * len(frame):
        raise ValueError(f"{claim}, which its {len(frame):,} cannot hold")
    raw = _decompress(frame, size + 1) if frame else b""
    if len(raw) != size:
        raise ValueError(f"{claim}, and has another size")
    if entry["dtype"] == _TEXT:
        texts = json.loads(raw)
        if [len(texts)] != entry["shape"]:
            raise ValueError(f"the array at {entry['path']} has another shape than it claims")
        return np.fromiter(texts, object, len(texts))
    # numpy reads other names of types as Python expressions.
    if not re.fullmatch(rf"[<>|][{_NUMBER_KINDS}]\d\d?", entry["dtype"]):
        raise ValueError(f"the array at {entry['path']} holds neither numbers nor text")
    stored = np.frombuffer(raw, entry["dtype"]).reshape(entry["shape"])
    return stored.astype(stored.dtype.newbyteorder("="))


def _decompress(frame: bytes | memoryview, most: int = -1) -> bytes:
    """Not by pyarrow, which fills up a short frame with stray memory, or leaks at a damaged one."""
    context = lz4.frame.create_decompression_context()
    try:
        raw, _, is_whole = lz4.frame.decompress_chunk(context, frame, max_length=most)
    except RuntimeError as error:
        raise ValueError(error) from None
    if not is_whole and len(raw) != most:
        raise ValueError("an LZ4 frame is cut short")
    return bytes(raw)


def _json(value: object) -> bytes:
    return _ENCODER.encode(value).encode()
