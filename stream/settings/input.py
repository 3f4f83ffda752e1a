from graphtide.stream.settings.base import Section


class InputSettings(Section):
    """Where to find an edge's parts in your own records and files."""

    source: str | None = None
    """The field that holds the source."""
    target: str | None = None
    """The field that holds the target."""
    time: str | None = None
    """The field that holds the time."""
    weight: str | None = None
    """The field that holds the weight."""
