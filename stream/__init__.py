"""Records, files, event time, the log and checkpoints. Nothing here loads scipy."""
