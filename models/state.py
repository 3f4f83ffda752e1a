"""What outlives a restart is declared as fields, which one pair of methods stores and restores.

>>> class Tally(Stateful):
...     _counts: Stored[dict[int, float]]
...     def __init__(self) -> None:
...         self._counts = {}
>>> (tally := Tally()).restore({"counts": {"7": 2}})
>>> tally._counts, tally.state()
({7: 2.0}, {'counts': {'7': 2.0}})

A field's name is its key in a checkpoint, so a new name needs a line in `tracking/upgrading.py`.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray

# Nested dicts with text keys, and lists. Leaves are JSON values (finite numbers only), numeric or
# boolean arrays, and one-dimensional object arrays of str. Tuples come back as lists.
State = dict[str, Any]
# A leaf may also be an array that is made later, from what never changes. A checkpoint then makes
# it in the background.
Later = Callable[[], NDArray[Any]]

_Value = TypeVar("_Value")
_Part = TypeVar("_Part", bound="Stateful")

# An array, plain data such as a dataclass, or a part: something with `state` and `restore`.
Stored = Annotated[_Value, "stored"]


class Stateful:
    __slots__ = ()

    def state(self) -> State:
        """Everything needed to carry on. It may share arrays with the model: store it at once."""
        return {field.key: saved(getattr(self, field.name)) for field in _fields(self)}

    def restore(self, state: State) -> None:
        """Carry on from `state`, on a new model. The model may keep and write to its arrays."""
        for key, name, hint, is_part in _fields(self):
            own = getattr(self, name)
            if not is_part:
                setattr(self, name, loaded(state[key], own, hint))
            elif own is not None and state[key] is not None:  # or it is, or was, turned off
                own.restore(state[key])


class Parts(dict[str, _Part]):
    """Those that the settings turn on, by name. One that was not stored starts anew."""

    def state(self) -> State:
        return {name: part.state() for name, part in self.items()}

    def restore(self, state: State) -> None:
        for name in self.keys() & state.keys():
            self[name].restore(state[name])


def in_full(state: Any) -> Any:
    """With what was left for later, so that it can be restored."""
    if isinstance(state, dict):
        return {key: in_full(value) for key, value in state.items()}
    if isinstance(state, list):
        return list(map(in_full, state))
    return state() if callable(state) else state


def saved(value: Any) -> Any:
    if hasattr(value, "restore"):
        return value.state()
    if isinstance(value, np.ndarray):
        return {name: value[name] for name in value.dtype.names} if value.dtype.names else value
    return msgspec.to_builtins(value, str_keys=True, enc_hook=_plain)


def loaded(stored: Any, like: Any, hint: Any = Any) -> Any:
    """`like` is the value that it replaces."""
    if not isinstance(like, np.ndarray):
        return msgspec.convert(stored, hint, str_keys=True, dec_hook=_validated)
    if not (names := like.dtype.names):
        return stored
    records = np.empty(len(stored[names[0]]), like.dtype)
    for name in names:
        records[name] = stored[name]
    return records


class _Field(NamedTuple):
    key: str
    name: str
    hint: Any
    is_part: bool


def _fields(model: Stateful) -> list[_Field]:
    return _declared(cast(Any, type(model)))


@cache
def _declared(owner: type) -> list[_Field]:
    fields = []
    for name, hint in get_type_hints(owner, include_extras=True).items():
        if get_origin(hint) is Annotated and "stored" in hint.__metadata__:
            hint = get_args(hint)[0]
            is_part = any(hasattr(kind, "restore") for kind in (hint, *get_args(hint)))
            fields.append(_Field(name.lstrip("_"), name, hint, is_part))
    return fields


def _plain(value: Any) -> Any:
    """Of numpy's scalars and pydantic's models."""
    return value.item() if isinstance(value, np.generic) else value.model_dump(mode="json")


def _validated(model: Any, stored: Any) -> Any:
    return model.model_validate(stored)
