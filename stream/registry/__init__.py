"""Avro and Protobuf records, read by the schemas in a registry."""

from graphtide.stream.registry.errors import RegistryUnavailableError
from graphtide.stream.registry.parser import RecordParser, parser_for

__all__ = ["RecordParser", "RegistryUnavailableError", "parser_for"]
