"""Edge files, in every dialect that people save them in."""

from graphtide.stream.files.reading import read_edges
from graphtide.stream.files.table import EventTable, read_table

__all__ = ["EventTable", "read_edges", "read_table"]
