"""What a model must offer to be checkpointed."""

from typing import Any, Protocol

# Nested dicts with text keys, and lists. Leaves are JSON values (finite numbers only), numeric or
# boolean arrays, and one-dimensional object arrays of str. Tuples come back as lists.
State = dict[str, Any]


class Stateful(Protocol):
    def state(self) -> State:
        """Everything needed to carry on. It may share arrays with the model: store it at once."""
        ...

    def restore(self, state: State) -> None:
        """Carry on from `state`, on a new model. The model may keep and write to its arrays."""
        ...
