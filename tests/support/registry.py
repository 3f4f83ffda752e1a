"""A schema registry on loopback, and confluent-kafka's serializers to write records for any."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

import confluent_kafka.schema_registry
import google.type
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from graphtide.stream.decoding import Decoder
from graphtide.stream.registry import parser_for
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.settings.registry import RegistrySettings
from tests.support.decoding import NOW, Record, as_bytes
from tests.support.mock_server import served_by


class MockRegistry:
    """Keeps each schema as it is given, and so gives Protobuf as text or as a descriptor."""

    def __init__(self):
        self.url = None
        self.schemas = []  # the id is the place, from 1
        self.subjects = {}
        self.contexts = {}  # by subject and id, the Avro schemas outside the default context
        self.requests = []
        self.authorization = None  # the header that it wants
        self.lists_schemas = True
        self.answer = None  # a status and a body for every request; a status of None hangs up

    def add(self, schema, kind=None, subject="any", references=()):
        """Gives the header of a record with this schema."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        entry = {"schema": text, "references": list(references)}
        entry |= {"schemaType": kind} if kind not in (None, "AVRO") else {}
        if entry not in self.schemas:
            self.schemas.append(entry)
        schema_id, versions = self.schemas.index(entry) + 1, self.subjects.setdefault(subject, [])
        if schema_id not in versions:
            versions.append(schema_id)
        return header(schema_id)

    def respond(self, path, query, body):
        if match := re.fullmatch(r"/schemas/guids/(.+)", path):
            path = f"/schemas/ids/{UUID(match[1]).int}"
        if match := re.fullmatch(r"/schemas/ids/(\d+)", path):
            if in_context := self.contexts.get((query.get("subject", [""])[0], int(match[1]))):
                return 200, {"schema": json.dumps(in_context)}
            known = 0 < int(match[1]) <= len(self.schemas)
            return (200, self.schemas[int(match[1]) - 1]) if known else _not_found(40403)
        if path == "/schemas" and self.lists_schemas:
            first = int(query["offset"][0]) + 1
            ids = [*range(1, len(self.schemas) + 1)]
            ids += [n for _, n in self.contexts if query.get("subjectPrefix") == [":*:"]]
            return 200, [{"id": n} for n in ids[first - 1 :][:2]]
        if not (match := re.fullmatch(r"/subjects/([^/]+)(?:/versions(?:/(\d+))?)?", path)):
            return _not_found(404)
        subject = unquote(match[1])
        if body:
            kind, references = body.get("schemaType"), body.get("references") or ()
            schema_id = int.from_bytes(self.add(body["schema"], kind, subject, references))
            version = self.subjects[subject].index(schema_id) + 1
        elif (version := int(match[2])) <= len(self.subjects.get(subject, ())):
            schema_id = self.subjects[subject][version - 1]
        else:
            return _not_found(40402)
        place = {"id": schema_id, "subject": subject, "version": version}
        place["guid"] = str(UUID(int=schema_id))
        return 200, self.schemas[schema_id - 1] | place


def _not_found(code):
    return 404, {"error_code": code, "message": "not found"}


@contextmanager
def a_registry(tls=None):
    registry = MockRegistry()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            registry.requests.append(self.path)
            address, length = urlsplit(self.path), int(self.headers.get("Content-Length", 0))
            body = json.loads(self.rfile.read(length) or "null")
            given = self.headers.get("Authorization")
            if registry.authorization not in (None, given):
                status, answer = 401, {"error_code": 401, "message": f"{given} is refused"}
            else:
                query = parse_qs(address.query)
                status, answer = registry.answer or registry.respond(address.path, query, body)
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(as_bytes(answer))

        def do_POST(self):
            self.do_GET()

    with served_by(Handler, tls) as registry.url:
        yield registry


def header(schema_id):
    return schema_id.to_bytes(5)


def zigzag(number):
    """A long in Avro, or a message's index in Protobuf."""
    rest, octets = (number << 1) ^ (number >> 63), bytearray()
    while rest > 0x7F:
        octets.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*octets, rest])


def record_type(name, /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro_writer(url, schema, topic="edges", references=()):
    registered = Schema(json.dumps(schema), "AVRO", list(references))
    return _writer(
        AvroSerializer(SchemaRegistryClient({"url": url}), registered, conf=_BY_TOPIC), topic
    )


def protobuf_writer(url, message_class, topic="edges"):
    """Takes a message's fields."""
    client = SchemaRegistryClient({"url": url})
    write = _writer(ProtobufSerializer(message_class, client, _BY_TOPIC), topic)
    return lambda **fields: write(message_class(**fields))


_BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}


def _writer(serializer, topic):
    return lambda value: serializer(value, SerializationContext(topic, MessageField.VALUE))


def compiled(files):
    """Compiles .proto texts, given by file name. Gives a function from a name to its class."""
    googles = Path(next(iter(google.type.__path__))).parents[1]
    confluents = Path(confluent_kafka.schema_registry.__file__).parent
    with TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", f"-I{googles}"]
        command += [f"-I{confluents}", "--include_imports", "--descriptor_set_out=out", *files]
        subprocess.run(command, cwd=folder, check=True)
        described = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes())
    pool = descriptor_pool.DescriptorPool()
    for file in described.file:
        pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def parser(registry, **settings):
    return parser_for(RegistrySettings(url=registry.url, **settings))


def decode_with(parse, *values, **settings):
    records = [Record(as_bytes(value), offset) for offset, value in enumerate(values)]
    return Decoder(InputSettings(**settings), LimitSettings(), parse).decode(records, NOW)
