"""From journal entries to alerts and snapshots. Pure: the service and `replay` both run it."""
