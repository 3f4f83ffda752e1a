from pydantic import Field

from graphtide.stream.settings.base import Section


class AlertSettings(Section):
    """What is worth an alert."""

    sensitivity: float = Field(default=1.0, gt=0)
    """Above 1 gives more alerts, below 1 fewer."""
