"""Text in any encoding and with any line ending, as blocks of whole lines of UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from graphtide.stream.decoding.codes import shown
from graphtide.stream.files.source import Source

BLOCK_BYTES = 4 << 20
BLOCK_LINES = 262_144  # each may become a rejection, which takes far more memory than a short line

_MARKS = {  # UTF-32 comes first, as its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")

# Bytes that do not decode become a byte that UTF-8 lacks, so that just their line is rejected.
codecs.register_error("graphtide", lambda error: ("\udcff", error.end))


def utf8_blocks(source: Source, encoding: str | None, longest: int | None) -> Iterator[bytes]:
    """Each block ends with a line feed. Lines over `longest` bytes may be cut, but stay over it."""
    with source.open() as file:
        head = file.read(BLOCK_BYTES)
        pieces: Iterable[bytes] = chain([head], iter(lambda: file.read(BLOCK_BYTES), b""))
        encoding = _marked_encoding(head, encoding)
        if encoding not in (None, "utf-8"):
            pieces = _recoded(pieces, encoding or "utf-8", source)
        lines_before = 0
        for block in _whole_lines(pieces, longest):
            if lines_before == 0:
                block = block.removeprefix(codecs.BOM_UTF8)
            if encoding is None and not block.isascii():
                encoding = "utf-8" if _is_mostly_utf8(block) else "windows"
                if encoding == "windows":
                    _confirm_western(block, lines_before, source)
            yield _from_windows(block) if encoding == "windows" else block
            lines_before += block.count(b"\n") if encoding is None else 1


def is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a byte-order mark or by the zeros in its ASCII characters."""
    encoding = _marked_encoding(head, None)
    return None if encoding == "utf-8" else encoding


def _marked_encoding(head: bytes, stated: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2].count(0), head[1:256:2].count(0)
    if stated in (None, "utf-16") and max(even, odd) > len(head[:256]) / 4 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return stated


def _recoded(pieces: Iterable[bytes], encoding: str, source: Source) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(pieces, encoding, "graphtide"):
            yield text.encode(errors="surrogateescape")
    except UnicodeError:
        raise source.error(f"this is not {encoding}; --encoding names the encoding") from None


def _whole_lines(pieces: Iterable[bytes], longest: int | None) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        text = rest + piece
        # A carriage return at the very end may be half of a CRLF.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        rest = text[end:]
        if longest is not None and len(rest) > longest + 8:
            rest = rest[: longest + 7] + rest[-1:]
        if end:
            yield from _with_few_lines(_with_line_feeds(text[:end]))
    if rest := rest.removesuffix(b"\x1a"):  # how DOS ends a file
        yield _with_line_feeds(rest + b"\n")


def _with_few_lines(block: bytes) -> Iterator[bytes]:
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    cuts = [0, *ends[BLOCK_LINES - 1 : -1 : BLOCK_LINES].tolist(), len(block)]
    return (block[start:stop] for start, stop in pairwise(cuts))


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _is_mostly_utf8(block: bytes) -> bool:
    text = block.decode(errors="ignore")
    bad_bytes = len(block) - len(text.encode())
    return len(text) - len(text.encode("ascii", "ignore")) >= bad_bytes


def _confirm_western(block: bytes, lines_before: int, source: Source) -> None:
    """Accents stand alone or in pairs. Whole words beyond ASCII are some other alphabet."""
    runs = list(_NOT_ASCII.finditer(block))
    words = [run for run in runs if len(run[0]) > 3]
    is_western = 4 * len(words) <= len(runs) or len({run[0] for run in words}) < 2
    start = (runs if is_western else words)[0].start()
    number = lines_before + block.count(b"\n", 0, start) + 1
    line = _from_windows(block[block.rfind(b"\n", 0, start) + 1 : block.find(b"\n", start)])
    if not is_western:
        raise source.error(
            f"{shown(line.decode(errors='replace'))} is not UTF-8, nor likely to be Windows-1252; "
            "name the encoding, such as --encoding cp1251",
            number,
        )
    source.notice(
        f"not UTF-8, so read as Windows-1252: {shown(line.decode(errors='replace'))}; "
        "--encoding names another",
        number,
    )


def _from_windows(block: bytes) -> bytes:
    return block.decode("cp1252", "surrogateescape").encode(errors="surrogateescape")
