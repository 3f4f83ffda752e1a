"""Saved state: its bytes, and how they are kept in the log."""
