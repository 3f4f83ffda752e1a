"""Text in any encoding and with any line ending, as blocks of whole lines of UTF-8."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np
from charset_normalizer import from_bytes

from graphtide.stream.decoding.codes import shown
from graphtide.stream.files.source import Source

BLOCK_BYTES = 4 << 20
BLOCK_LINES = 262_144  # each may become a rejection, which takes far more memory than a short line

OPENING_BYTES = 256  # UTF-16 has a NUL among them, in a separator

_SAMPLE_LINES = 20

# Bytes that do not decode become a byte that UTF-8 lacks, so that just their line is rejected.
codecs.register_error("graphtide", lambda error: ("\udcff", error.end))


def likely_encoding(sample: bytes, *, wide: bool) -> str | None:
    """Among more than these, the library takes Western names for other alphabets."""
    if not wide and is_utf8(sample):  # the library may think a few Chinese words Windows-1252
        return "utf_8"
    among = ["utf_8", "cp1252", *["utf_16", "utf_16_le", "utf_16_be", "utf_32"] * wide]
    # In UTF-16 the last line may end in the middle of its line feed.
    sample = sample[: len(sample) // 2 * 2] if wide else sample
    best = from_bytes(sample, cp_isolation=among, preemptive_behaviour=False).best()
    return None if best is None else best.encoding


def utf8_blocks(source: Source, encoding: str | None, longest: int | None) -> Iterator[bytes]:
    """Each block ends with a line feed. Lines over `longest` bytes may be cut, but stay over it."""
    encoding = encoding or _encoding_of(source, longest)
    pieces = _pieces(source)
    if codecs.lookup(encoding).name != "utf-8":
        pieces = _recoded(pieces, encoding, source)
    for number, text in enumerate(_whole_lines(pieces, longest)):
        block = text if number else text.removeprefix(codecs.BOM_UTF8)
        yield from _with_few_lines(_with_line_feeds(block))


def is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _encoding_of(source: Source, longest: int | None) -> str:
    """By the first lines that are more than ASCII, wherever in the file they are."""
    if source.encodings:
        return source.encodings[0]
    with source.open() as file:
        wide = b"\0" in file.read(OPENING_BYTES)
    lines = dict(islice(_telling_lines(source, longest, wide), _SAMPLE_LINES))
    encoding = likely_encoding(b"".join(lines.values()), wide=wide)
    for number, line in islice(((n, line) for n, line in lines.items() if not is_utf8(line)), 1):
        text = shown(line.decode("cp1252", "replace").strip())
        if encoding is None:
            raise source.error(
                f"the line is not UTF-8, nor likely to be Windows-1252, which gives {text}; name "
                "the encoding, such as --encoding cp1252 or cp1251, or pass --encoding utf-8 to "
                "reject just such lines",
                number,
            )
        if encoding == "cp1252":
            notice = f"not UTF-8, so read as Windows-1252: {text}; --encoding names another"
            source.notice(notice, number)
    source.encodings.append(encoding or "utf-8")
    return source.encodings[0]


def _telling_lines(source: Source, longest: int | None, wide: bool) -> Iterator[tuple[int, bytes]]:
    before = 0
    for text in _whole_lines(_pieces(source), longest):
        if wide or not text.isascii():
            for number, line in enumerate(text.splitlines(keepends=True), before + 1):
                if (wide or not line.isascii()) and len(line) <= (longest or len(line)):
                    yield number, line
        before += text.count(b"\n") or text.count(b"\r")


def _pieces(source: Source) -> Iterator[bytes]:
    with source.open() as file:
        yield from iter(lambda: file.read(BLOCK_BYTES), b"")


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
            yield text[:end]
    if rest := rest.removesuffix(b"\x1a"):  # how DOS ends a file
        yield rest + b"\n"


def _with_few_lines(block: bytes) -> Iterator[bytes]:
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    cuts = [0, *ends[BLOCK_LINES - 1 : -1 : BLOCK_LINES].tolist(), len(block)]
    return (block[start:stop] for start, stop in pairwise(cuts))


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
