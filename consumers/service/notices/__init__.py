"""Telling the user why the service sees less than it should."""
