"""The tracker on a file, with no broker."""
