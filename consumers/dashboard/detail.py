"""All that the page shows of one incident."""

from typing import Any

from graphtide.consumers.dashboard.incidents import Incident


def detail(incident: Incident) -> dict[str, Any]:
    return {**incident.row(), "evidence": incident.telling.model_dump(mode="json")["evidence"]}
