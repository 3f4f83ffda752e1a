from graphtide.stream.settings.base import Section


class KafkaSettings(Section):
    """How to reach Kafka, and what the topics are called."""

    bootstrap_servers: str = "127.0.0.1:9092"
    """Brokers as `host:port`, separated by commas."""
    prefix: str = "graphtide"
    """The start of the name of every topic and consumer group."""
