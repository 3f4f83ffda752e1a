"""The second stage: from the journal to alerts and snapshots. Start at `stage`."""
