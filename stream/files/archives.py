"""A zip archive's member, unpacked a bounded piece at a time."""

import bz2
import copy
import io
import zipfile
from typing import Any


def open_member(archive: zipfile.ZipFile, name: str) -> Any:
    """Deflate aside, zipfile unpacks all that it reads in one go, whatever size was asked for."""
    member: Any = archive.open(name)
    entry = archive.getinfo(name)
    if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return member
    if entry.compress_type != zipfile.ZIP_BZIP2:
        return io.BufferedReader(_SmallReads(member))
    # Even zipfile's least read can hold gigabytes of bzip2, so that is taken out still packed.
    member.close()
    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    packed.CRC = None  # type: ignore[assignment]  # bzip2 has a checksum of its own
    return bz2.BZ2File(archive.open(packed))


class _SmallReads(io.RawIOBase):
    def __init__(self, member: zipfile.ZipExtFile) -> None:
        self._member = member
        member.MAX_SEEK_READ = member.MIN_READ_SIZE  # it seeks by reading

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._member.seek(offset, whence)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._member.read(min(len(buffer), self._member.MIN_READ_SIZE))
        buffer[: len(piece)] = piece
        return len(piece)
