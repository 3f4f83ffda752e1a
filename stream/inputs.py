"""The records of the input topic, as our own producers write them and as the JSON Schema shows.

The decoder accepts more than this: other field names, other forms of time, ids as numbers.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from pydantic_core import to_jsonable_python

# Within these, products of four weights and sums of any real length stay finite and above zero.
LIGHTEST = 1e-50
HEAVIEST = 1e50

Id = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
Weight = Annotated[float, Field(ge=0, le=HEAVIEST)]
Time = Annotated[float, Field(ge=0)] | AwareDatetime
Microseconds = Annotated[int, Field(ge=0)]
Op = Literal["add", "remove"]
# As JSON will hold it, so that a value which it cannot hold is refused where the edge is made.
Own = Annotated[Any, AfterValidator(lambda value: to_jsonable_python(value, bytes_mode="hex"))]


class _Input(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        # In Python an unknown field is a typing mistake. On the topic it is just not read.
        extra="forbid",
        json_schema_extra={"additionalProperties": True},
    )

    graphtide: Literal[1] = 1
    """Optional. Says that the fields have the names given here, whatever `[input]` maps."""

    def encode(self) -> bytes:
        """The record's value."""
        return self.model_dump_json(exclude_none=True).encode()


class Edge(_Input):
    """One event between two nodes."""

    source: Id
    """Where the edge starts. The number 7 is the id "7"."""
    target: Id
    """Where it ends."""
    time: Time | None = None
    """RFC 3339, or a Unix time whose size tells its unit. Defaults to the Kafka timestamp."""
    time_us: Microseconds | None = None
    """In place of `time`: Unix microseconds, whatever their size."""
    weight: Weight | None = None
    """What the event adds to the pair. Defaults to 1."""
    graph: Id | None = None
    """The graph's name. Defaults to `input.default_graph`."""
    op: Op | None = None
    """`remove` deletes the pair. Defaults to `add`."""
    kept: dict[str, Own] | None = None
    """Fields of your own, of which those in `input.keep` are read. It needs `graphtide`."""


class EdgeBatch(_Input):
    """Many edges. The arrays have one length, and a single value stands for every row."""

    source: list[Id] | Id
    """Where each edge starts."""
    target: list[Id] | Id
    """Where each ends."""
    time: list[Time | None] | Time | None = None
    """RFC 3339, or Unix times whose size tells their unit. Defaults to the Kafka timestamp."""
    time_us: list[Microseconds | None] | Microseconds | None = None
    """In place of `time`: Unix microseconds, whatever their size."""
    weight: list[Weight | None] | Weight | None = None
    """What each event adds to its pair. Defaults to 1."""
    graph: list[Id | None] | Id | None = None
    """The graph of each. Defaults to `input.default_graph`."""
    op: list[Op | None] | Op | None = None
    """`remove` deletes the pair. Defaults to `add`."""
    kept: dict[str, Own] | None = None
    """Fields of your own, each an array or a single value. It needs `graphtide`."""

    @model_validator(mode="after")
    def _arrays_have_one_length(self) -> Self:
        if not isinstance(self.source, list) and not isinstance(self.target, list):
            raise ValueError("source or target must be an array")
        if len({len(value) for _, value in self if isinstance(value, list)}) > 1:
            raise ValueError("the arrays differ in length")
        return self


class Flush(_Input):
    """Close a graph's open steps and take a snapshot, once all earlier input has been read."""

    op: Literal["flush"] = "flush"
    """What marks this record."""
    graph: Id | None = None
    """The graph's name. Defaults to `input.default_graph`."""
