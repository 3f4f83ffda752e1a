"""From the bytes of a record to valid edges, and a reason for all that is refused."""

from graphtide.stream.decoding.codes import CODES, Code
from graphtide.stream.decoding.decoder import Decoder
from graphtide.stream.inputs import Edge, EdgeBatch, Flush

__all__ = ["CODES", "Code", "Decoder", "Edge", "EdgeBatch", "Flush"]
