"""A real Apache Kafka on this machine, for the demo, for development and for tests."""

from graphtide.consumers.broker.jars import missing_tools
from graphtide.consumers.broker.local import LocalBroker
from graphtide.consumers.broker.security import Security

__all__ = ["LocalBroker", "Security", "missing_tools"]
