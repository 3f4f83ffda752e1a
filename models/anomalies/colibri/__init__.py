"""Colibri: a matrix approximated by a sample of its own columns, and followed as it changes."""
