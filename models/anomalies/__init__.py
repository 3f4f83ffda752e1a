"""From the edges of a step to explained incidents. Start reading at `monitor`."""
