"""From the files of a Protobuf schema, as a registry gives them, to descriptors."""

import base64
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from graphtide.stream.registry.errors import RegistryUnavailableError, UnusableSchemaError

Files = dict[str, FileDescriptorProto]  # by name, each after those that it imports

_ROOT = "registered schema.proto"
_COMPILE_SECONDS = 60
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"']+)["']""")
_MAP_ENTRY = re.compile(r"(\bmessage\s+(\w+)\s*\{)\s*option\s+map_entry\s*=\s*true\s*;")
_GOOGLES = re.compile(r"google/(?:protobuf|type)/\w+\.proto")

# Producers register neither Google's files nor Confluent's, and every reader must know them.
_CONFLUENTS = {
    "confluent/meta.proto": """
        syntax = "proto3";
        package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta {
            string doc = 1;
            map<string, string> params = 2;
            repeated string tags = 3;
            repeated Rule rules = 4;
        }
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
    """,
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
    "confluent/types/decimal.proto": """
        syntax = "proto3";
        import public "confluent/type/decimal.proto";
    """,
}


def file_descriptor(text: str, imports: Mapping[str, str]) -> FileDescriptor:
    """Each text is a .proto file, or its descriptor in Base64. Raises UnusableSchemaError."""
    files: Files = {}
    for name, imported in {**imports, _ROOT: text}.items():
        if not _add_well_known(name, files):
            _add(name, imported, files)
    pool = DescriptorPool()  # its own, since versions of a schema define the same names
    try:
        for file in files.values():
            pool.Add(file)
    except TypeError as error:
        raise UnusableSchemaError(str(error)) from None
    found: FileDescriptor = pool.FindFileByName(_ROOT)
    return found


def _add(name: str, text: str, files: Files) -> None:
    file = _from_base64(text)
    for imported in file.dependency if file else _IMPORT.findall(text):
        _add_well_known(imported, files)
    if not file:
        known = FileDescriptorSet(file=files.values()).SerializeToString()
        file = FileDescriptorSet.FromString(_compiled(_MAP_ENTRY.sub(r"\1", text), known)).file[0]
        _mark_entries(file.message_type, {match[2] for match in _MAP_ENTRY.finditer(text)})
    file.name = name
    files[name] = file


def _mark_entries(messages: Iterable[DescriptorProto], names: set[str]) -> None:
    """Older registries spell a map out, with an option that protoc lets no text set."""
    for message in messages:
        if message.name in names and [field.name for field in message.field] == ["key", "value"]:
            message.options.map_entry = True
        _mark_entries(message.nested_type, names)


def _add_well_known(name: str, files: Files) -> bool:
    """Whether the file is now among them."""
    if name not in files and name in _CONFLUENTS:
        _add(name, _CONFLUENTS[name], files)
    elif name not in files and _GOOGLES.fullmatch(name):
        with suppress(ImportError):
            module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
            _add(name, base64.b64encode(module.DESCRIPTOR.serialized_pb).decode(), files)
    return name in files


def _from_base64(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text.strip(), validate=True))
    except (ValueError, DecodeError):
        return None


@lru_cache(maxsize=64)  # versions of a schema share their imports
def _compiled(text: str, imports: bytes) -> bytes:
    """By protoc, in a process of its own. No name from the registry becomes a path."""
    command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--proto_path=.", "schema.proto"]
    command += ["--descriptor_set_in=imports", "--descriptor_set_out=compiled"]
    try:
        with TemporaryDirectory(prefix="graphtide-") as folder:
            Path(folder, "schema.proto").write_bytes(text.encode())
            Path(folder, "imports").write_bytes(imports)
            protoc = subprocess.run(
                command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS
            )
            if protoc.returncode == 0:
                return Path(folder, "compiled").read_bytes()
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RegistryUnavailableError(f"a Protobuf schema cannot be compiled: {error}") from None
    complaint = protoc.stderr.decode(errors="replace")
    if "schema.proto:" not in complaint:  # so it is protoc that failed, and not the schema
        fault = f"protoc ended with status {protoc.returncode} {complaint[-200:]}".strip()
        raise RegistryUnavailableError(f"a Protobuf schema cannot be compiled: {fault}")
    raise UnusableSchemaError(complaint)
