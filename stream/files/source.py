"""A file's bytes, unpacked, as often as they are needed."""

import bz2
import gzip
import io
import logging
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, ClassVar

import pyarrow as pa

from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.archives import open_member
from graphtide.stream.files.growth import LEAST_LINE_BYTES, Growth

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Rows:
    """A table in memory, in place of a file. Its rows count from `first`, as lines do from 1."""

    NAME: ClassVar = "the table"

    table: pa.Table
    first: int = 0

    def __len__(self) -> int:
        return len(self.table)

    def __str__(self) -> str:
        return self.NAME


@dataclass(frozen=True)
class Source:
    name: str  # as the user gave it
    path: Path
    kind: str | None = None  # of the graph that it is read into
    say: Callable[[str], None] = logging.getLogger(__name__).warning
    rows: Rows | None = None  # then there is no file
    declared: list[str] = field(default_factory=list)  # kinds, as the file is read
    encodings: list[str] = field(default_factory=list)  # its own, once that is known
    _noticed: set[str] = field(default_factory=set)
    _within: set[Growth] = field(default_factory=set)

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def error(self, message: str, line: int | None = None) -> GraphtideError:
        if self.rows is not None:  # Python has no flags
            message = re.sub(r" \(--[\w-]+\)", "", message)
            message = re.sub(r"--(?:(\w+)-field|([\w-]+))", _as_setting, message)
        place = f", {'line' if self.rows is None else 'row'} {line}" if line else ""
        return GraphtideError(f"{self.name}{place}: {message}")

    def notice(self, message: str, line: int | None = None, about: str | None = None) -> None:
        """Says what was assumed about the file; once for each message, or for what it is about."""
        if (about or message) not in self._noticed:
            self._noticed.add(about or message)
            self.say(str(self.error(message, line)))

    def declares(self, kind: str) -> None:
        self.declared.append(kind)
        if self.kind not in (None, kind):
            self.notice(
                f"the file says that its graph is {kind}, but it is read as {self.kind}; "
                f"pass --kind {kind}"
            )

    def check_growth(self, growth: Growth) -> None:
        """Unpacks a compressed file and keeps nothing, since the size that it states may be false.

        That is quick beside parsing, so a file that exceeds the limit is refused at once.
        """
        if growth in self._within:
            return
        with self.open() as file:
            is_plain = isinstance(getattr(file, "raw", None), io.FileIO)
            allowed, cost = growth.allowed(self.size), 0
            while not is_plain and (piece := file.read(_PIECE_BYTES)):
                lines = max(piece.count(b"\n"), piece.count(b"\r"))
                cost += max(len(piece), lines * LEAST_LINE_BYTES)
                if cost > allowed:
                    raise self.error(
                        f"{growth.refusal(self.size)}; if it is sound, unpack it first"
                    )
        self._within.add(growth)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content. Compression is told by the first bytes, not by the name."""
        try:
            with ExitStack() as stack:
                yield stack.enter_context(self._unpacked(stack.enter_context(self.path.open("rb"))))
        except MemoryError:  # a header can ask for gigabytes
            raise self.error("there is not enough memory to unpack it") from None
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise GraphtideError(f"cannot read {self.name}: {cause}") from None

    def _unpacked(self, file: IO[bytes]) -> Any:
        magic = file.read(10)
        file.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            return gzip.open(file)
        if magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
            return bz2.open(file)
        if magic.startswith(b"\xfd7zXZ\0"):
            return lzma.open(file)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            return pa.CompressedInputStream(file, "zstd")
        if magic.startswith(b"PK\x03\x04"):
            return self._only_member(zipfile.ZipFile(file))
        return file

    def _only_member(self, archive: zipfile.ZipFile) -> Any:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
        names = [name for name in names if not name.endswith("/")]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise self.error("this is a spreadsheet; save it as CSV")
        if len(names) != 1:
            raise self.error(
                f"this archive holds {len(names)} files; unpack the one with the edges"
            )
        try:
            return open_member(archive, names[0])
        except RuntimeError:  # a password, or a compression that Python lacks
            raise self.error("this archive cannot be opened; unpack it first") from None


def _as_setting(flag: re.Match[str]) -> str:
    """
    >>> Source("t", Path(), rows=Rows(pa.table({}))).error("pass --time-field or --date-order")
    GraphtideError('t: pass the setting input.time or the setting input.date_order')
    """
    key = (flag[1] or flag[2]).replace("-", "_")
    return key if key == "kind" else f"the setting input.{key}"


@contextmanager
def source_at(path: Path | str | Rows, kind: str | None = None) -> Iterator[Source]:
    """`-` is standard input. That, like any pipe, is first copied to a temporary file."""
    if isinstance(path, Rows):
        yield Source(str(path), Path(), kind, rows=path)
        return
    name, path = str(path), Path(path)
    if name != "-" and not path.is_fifo():
        yield Source(name.encode(errors="replace").decode(), path, kind)
        return
    with tempfile.TemporaryDirectory(prefix="graphtide-") as folder, ExitStack() as stack:
        source = Source("standard input" if name == "-" else name, Path(folder, "input"), kind)
        try:
            pipe = sys.stdin.buffer if name == "-" else stack.enter_context(path.open("rb"))
            with source.path.open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        except OSError as error:
            raise source.error(f"cannot copy it to {folder}: {error.strerror}") from None
        yield source
