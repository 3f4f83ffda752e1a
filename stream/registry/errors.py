from graphtide.stream.errors import GraphtideError


class RegistryUnavailableError(GraphtideError):
    """There is no telling what a record holds just now. That is no fault of the record."""


class MissingSchemaError(Exception):
    """The registry itself says that it has no such schema."""


class UnusableSchemaError(Exception):
    """The registry has the schema, but no record can be read by it."""


class MisfitError(Exception):
    """A record cannot be read by its schema."""
