import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from graphtide.stream.checkpoints import format as checkpoint_format
from graphtide.stream.checkpoints.format import (
    DamagedCheckpointError,
    NewerCheckpointError,
    dump,
    load,
)

ARRAYS = [
    np.arange(6, dtype=np.int32).reshape(2, 3),
    np.asfortranarray(np.arange(6.0).reshape(2, 3)),
    np.arange(10)[::3],
    np.array([np.inf, -0.0, 1e-300]),
    np.array([True, False]),
    np.array(3.5),
    np.zeros((0, 4)),
    np.array([], dtype=object),
    np.array(["", "007", "naïve\0", "\ud800"], dtype=object),
]


@pytest.mark.parametrize("array", ARRAYS)
def test_an_array_comes_back_equal_and_writable(array):
    back = load(dump({"graphs": [{"a": array}]}))["graphs"][0]["a"]
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable
    assert back.flags.owndata


def test_plain_values_come_back_exactly_and_in_order():
    state = {"z": 0.1 + 0.2, "seed": 2**127 + 1, "arrays": {"path": None}, "a": [[1, "x"], True]}
    back = load(dump(state | {"pair": (np.int64(1), np.float64(2))}))
    assert list(back.items()) == [*state.items(), ("pair", [1, 2.0])]


@pytest.mark.parametrize("value", [{1: 2}, {"a"}, b"a", np.array(["a"]), np.array([{1}])])
def test_what_would_not_come_back_is_refused(value):
    with pytest.raises(TypeError):
        dump({"value": value})


def test_any_flipped_byte_or_cut_is_damage():
    saved = dump({"weights": np.arange(5.0), "step": 3})
    for at in range(len(saved)):
        for damaged in (saved[:at], saved[:at] + bytes([saved[at] ^ 2]) + saved[at + 1 :]):
            with pytest.raises(DamagedCheckpointError):
                load(damaged)


def test_a_newer_format_is_not_taken_for_damage(monkeypatch):
    newer = checkpoint_format.FORMAT + 1
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_format, "FORMAT", newer)
        saved = dump({})
    with pytest.raises(
        NewerCheckpointError, match=f"format {newer}, which needs a newer graphtide"
    ):
        load(saved)


def sealed(description, frames=b""):
    body = struct.pack(">HQ", checkpoint_format.FORMAT, len(description)) + description + frames
    return b"GTCP" + struct.pack(">I", zlib.crc32(body)) + body


@pytest.mark.parametrize(
    ("array", "claim", "cause"),
    [
        (np.arange(2), {"bytes": 2**40, "shape": [2**37]}, "claims 1,099,511,627,776 bytes"),
        (np.arange(2), {"bytes": 24, "shape": [3]}, "has another size"),
        (np.arange(2), {"bytes": 8, "shape": [1]}, "has another size"),
        (np.arange(2), {"bytes": 2**40, "packed": 2**40}, "not within"),
        (np.arange(2), {"packed": -1}, "not within"),
        (np.arange(2), {"shape": [2**40]}, "cannot reshape"),
        (np.arange(2), {"dtype": "S8"}, "neither numbers nor text"),
        (np.arange(2), {"path": ["b", 0]}, "malformed"),
        (np.array(["a"], object), {"shape": [2**40]}, "another shape"),
    ],
)
def test_a_false_claim_under_a_right_checksum_is_damage(array, claim, cause):
    saved = dump({"a": array})
    end = 18 + struct.unpack_from(">Q", saved, 10)[0]
    description = json.loads(saved[18:end])
    description["arrays"][0] |= claim
    with pytest.raises(DamagedCheckpointError, match=cause):
        load(sealed(json.dumps(description).encode(), saved[end:]))


@pytest.mark.parametrize("description", [b"", b"[]", b"{}", b"[" * 100_000], ids=len)
def test_a_malformed_description_is_damage(description):
    with pytest.raises(DamagedCheckpointError, match="malformed"):
        load(sealed(description))


def test_the_array_that_packs_best_still_loads():
    assert load(dump({"a": np.zeros(1 << 22)}))["a"].shape == (1 << 22,)


@pytest.mark.skipif(not Path("/proc").exists(), reason="reads its size from /proc")
def test_damaged_frames_leak_no_memory():
    """pyarrow's stream kept its buffers at each one, until the fuzzer ran out of memory."""
    saved = dump({"a": np.arange(100_000)})
    end = 18 + struct.unpack_from(">Q", saved, 10)[0]
    damaged = sealed(saved[18:end], saved[end : end + 7] + b"\xff" * (len(saved) - end - 7))

    def pages():
        return int(Path("/proc/self/statm").read_text().split()[0])

    before = pages()
    for _ in range(3_000):
        with pytest.raises(DamagedCheckpointError):
            load(damaged)
    assert pages() - before < 10_000
