"""Files whose errors name them. Python's own do so only while they are being opened."""

import io
from pathlib import Path
from typing import Any


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = self.name
            raise


def open_output(path: Path, *, append: bool = False) -> io.BufferedWriter:
    """A full disk may show at any write, or only at the close. Either error has the path."""
    return io.BufferedWriter(_NamedFile(path, "a" if append else "w"))
