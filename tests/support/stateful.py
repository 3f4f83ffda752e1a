"""The checks that every stateful model passes.

Each takes `make()`, which builds a new model, `feed(model, item)`, which gives it one input and
returns what can be observed of it afterwards, and the `inputs`.
"""

import dataclasses
import gc
import json
import math
import tracemalloc
from functools import partial

import numpy as np

from graphtide.models.graph.ids import Ids


def stored(value):
    """A state as a checkpoint gives it back. Fails on anything that a checkpoint cannot hold."""
    if isinstance(value, dict):
        assert all(isinstance(key, str) for key in value), f"keys must be text: {list(value)}"
        return {key: stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [stored(item) for item in value]
    if callable(value):
        value = value()
        assert isinstance(value, np.ndarray)
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            assert value.ndim == 1
            assert all(isinstance(item, str) for item in value)
        else:
            assert value.dtype.kind in "biuf", value.dtype
        return value.copy()
    return json.loads(json.dumps(value, allow_nan=False))


def assert_same(actual, expected, tolerance=0.0, where="output"):
    """Equal throughout, but that floats may be `tolerance` apart, absolutely or relatively."""
    if dataclasses.is_dataclass(expected):
        for name in (field.name for field in dataclasses.fields(expected)):
            assert_same(
                getattr(actual, name), getattr(expected, name), tolerance, f"{where}.{name}"
            )
    elif isinstance(expected, partial):  # a result that is worked out on demand
        assert_same(actual(), expected(), tolerance, where)
    elif isinstance(expected, dict):
        assert actual.keys() == expected.keys(), f"{where}: {list(actual)} != {list(expected)}"
        for key in expected:
            assert_same(actual[key], expected[key], tolerance, f"{where}.{key}")
    elif isinstance(expected, list | tuple | Ids):
        assert len(actual) == len(expected), f"{where}: {len(actual)} items, not {len(expected)}"
        for index, value in enumerate(expected):
            assert_same(actual[index], value, tolerance, f"{where}[{index}]")
    elif isinstance(expected, np.ndarray) and expected.dtype.kind == "f":
        np.testing.assert_allclose(
            actual, expected, rtol=tolerance, atol=tolerance, err_msg=where, strict=True
        )
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(actual, expected, err_msg=where, strict=True)
    elif isinstance(expected, float):
        is_close = math.isclose(actual, expected, rel_tol=tolerance, abs_tol=tolerance)
        assert is_close, f"{where}: {actual} != {expected}"
    else:
        assert actual == expected, f"{where}: {actual!r} != {expected!r}"


def check_same_input_gives_same_output(make, feed, inputs):
    first, second = make(), make()
    for item in inputs:
        assert_same(feed(second, item), feed(first, item))
    assert_same(stored(second.state()), stored(first.state()))


def check_restore_equals_carry_on(make, feed, inputs, *, every=7, tolerance=0.0):
    """A model that is replaced from its state at the start and `every` few inputs keeps up."""
    steady, restored = make(), make()
    for position, item in enumerate(inputs):
        if position % every == 0:
            state, restored = stored(restored.state()), make()
            restored.restore(state)
        assert_same(feed(restored, item), feed(steady, item), tolerance)


def check_memory_is_bounded(make, feed, inputs, *, growth=1.25, slack=32_768):
    """The model holds little more in the last third of the inputs than in the first third.

    Pass inputs that keep bringing new ids, and long enough for the first third to fill the model.
    """
    inputs = list(inputs)
    third = len(inputs) // 3
    held = np.zeros(len(inputs), dtype=np.int64)
    model = make()
    gc.collect()
    tracemalloc.start()
    try:
        for position, item in enumerate(inputs):
            feed(model, item)
            held[position] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    early, late = held[:third].max(), held[-third:].max()
    assert late <= early * growth + slack, f"memory grew from {early:,} to {late:,} bytes"
