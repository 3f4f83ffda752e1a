"""The first stage: from the input topic to the journal. Start at `stage`."""
