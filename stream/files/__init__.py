"""Edge files, in every dialect that people save them in."""

from graphtide.stream.files.reading import read_edges

__all__ = ["read_edges"]
