from pydantic import PositiveInt

from graphtide.stream.settings.base import Duration, Section, duration


class LimitSettings(Section):
    """Bounds set above real use. Input that exceeds one is rejected with its name."""

    record_bytes: PositiveInt = 1_048_576
    """The size of one input record."""
    id_length: PositiveInt = 1_024
    """Characters in a node's id or a graph's name."""
    edges_per_record: PositiveInt = 100_000
    """Edges in one input record."""
    nodes: PositiveInt = 50_000_000
    """Nodes in one graph."""
    edges: PositiveInt = 100_000_000
    """Pairs with a weight in one graph."""
    graphs: PositiveInt = 1_000
    """Graphs on one journal partition."""
    open_edges: PositiveInt = 20_000_000
    """Edges of one graph that wait for their step to close. Beyond it the oldest step closes."""
    recent_edges: PositiveInt = 10_000_000
    """Edges of one graph whose exact times are kept. A late removal reaches no further back."""
    future: Duration = duration("1h")
    """How far ahead of the wall clock an edge may be dated."""
