"""A real Apache Kafka on this machine, for the demo, for development and for tests."""

from graphtide.consumers.demo.broker.jars import DEFAULT_VERSION, missing_tools
from graphtide.consumers.demo.broker.local import LocalBroker
from graphtide.consumers.demo.broker.security import Security

__all__ = ["DEFAULT_VERSION", "LocalBroker", "Security", "missing_tools"]
