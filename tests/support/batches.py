"""Record batches that unpack to more than a test should hold in memory."""

import struct

import pyarrow as pa
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import calc_crc32c, encode_varint

_CODECS = {"gzip": 1, "lz4": 3, "zstd": 4}


def packed_batch(values, codec, timestamp=1):
    """From offset 0, with no keys and no producer."""
    packed = pa.BufferOutputStream()
    with pa.CompressedOutputStream(packed, codec) as stream:
        for number, value in enumerate(values):
            head = b"\0" + _varints(0, number, -1, len(value))
            for part in (_varints(len(head) + len(value) + 1), head, value, _varints(0)):
                stream.write(part)
    body, count = packed.getvalue().to_pybytes(), len(values)
    header = DefaultRecordBatch.HEADER_STRUCT
    fields = _CODECS[codec], count - 1, timestamp, timestamp, -1, -1, -1, count
    built = header.pack(0, header.size - 12 + len(body), -1, 2, 0, *fields) + body
    return built[:17] + struct.pack(">I", calc_crc32c(built[21:])) + built[21:]


def _varints(*numbers):
    encoded = bytearray()
    for number in numbers:
        encode_varint(number, encoded.append)
    return bytes(encoded)
