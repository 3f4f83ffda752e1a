"""Files whose errors name them. Python's own do so only while they are being opened."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from graphtide.stream.errors import GraphtideError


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


@contextmanager
def replacing(path: Path) -> Iterator[io.BufferedWriter]:
    """The file gets its name only once it is whole and on disk. Until then an old one stays."""
    if path.exists() and not path.is_file():
        raise GraphtideError(f"{path} is not a regular file")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    try:
        with open_output(partial) as file:
            yield file
            file.flush()
            os.fsync(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
