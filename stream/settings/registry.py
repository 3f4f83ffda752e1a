from graphtide.stream.settings.base import Section


class RegistrySettings(Section):
    """The schema registry of Avro and Protobuf records."""

    url: str | None = None
    """Its address, such as `http://127.0.0.1:8081`."""
