"""`graphtide demo`."""
