import re
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, PositiveInt, SecretStr, field_validator, model_validator

from graphtide.stream.settings.base import PositiveDuration, Section, duration


class KafkaSettings(Section):
    """How to reach Kafka, and what the topics are called."""

    model_config = ConfigDict(hide_input_in_errors=True)  # the input holds passwords

    bootstrap_servers: str = "127.0.0.1:9092"
    """Brokers as `host:port`, separated by commas."""
    prefix: str = Field(default="graphtide", max_length=200)
    """The start of the name of every topic and consumer group."""
    input_topic: str | None = Field(default=None, max_length=249)
    """The topic of edges, if it is not `<prefix>.edges`. One that exists is used as it is."""
    input_partitions: PositiveInt = 4
    """Partitions of the input topic, if graphtide creates it."""
    journal_partitions: PositiveInt = 8
    """The most workers that can share the graphs. Fixed from the first start until a reset."""
    replication_factor: PositiveInt | None = None
    """For the topics that graphtide creates. The broker's default if unset."""
    connect_timeout: PositiveDuration = duration("10s")
    """How long to wait for a broker's first answer."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Most managed clusters want `SASL_SSL`."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    """How to log in, under a SASL protocol."""
    sasl_username: str | None = None
    """The user, or the API key."""
    sasl_password: SecretStr | None = None
    """Best given as `GRAPHTIDE_KAFKA__SASL_PASSWORD`."""
    ssl_ca_file: Path | None = None
    """The authorities to trust, in PEM. The system's if unset."""
    ssl_cert_file: Path | None = None
    """The client's certificate, in PEM, for mutual TLS."""
    ssl_key_file: Path | None = None
    """Its key, unless `ssl_cert_file` holds that too."""
    ssl_key_password: SecretStr | None = None
    """The key's password, if it has one."""
    ssl_check_hostname: bool = True
    """Whether a broker's certificate must name its host."""

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _are_addresses(cls, servers: object) -> str:
        listed = servers if isinstance(servers, list) else str(servers).split(",")
        addresses = [str(address).strip() for address in listed] or [""]
        for address in addresses:
            match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", address)
            if not match or int(match[1] or 0) > 65_535:
                # Without the value: an address written as a URL may hold a password.
                raise ValueError('expected host:port with no scheme, such as "127.0.0.1:9092"')
        return ",".join(addresses)

    @field_validator("prefix", "input_topic")
    @classmethod
    def _can_name_a_topic(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z0-9._-]+", name):
            raise ValueError(f"{name!r} cannot name a topic; use letters, digits, '.', '_' and '-'")
        return name

    @field_validator("security_protocol", "sasl_mechanism", mode="before")
    @classmethod
    def _in_any_case(cls, name: object) -> str:
        return str(name).upper()

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        protocol = f'security_protocol "{self.security_protocol}"'
        login = [self.sasl_username, self.sasl_password]
        if "SASL" in self.security_protocol and not all(login):
            raise ValueError(f"{protocol} needs sasl_username and sasl_password")
        if "SASL" not in self.security_protocol and any(login):
            raise ValueError(f'{protocol} does not log in; sasl_username goes with "SASL_SSL"')
        if "SSL" not in self.security_protocol and (self.ssl_ca_file or self.ssl_cert_file):
            raise ValueError(f'{protocol} uses no certificates; choose "SSL" or "SASL_SSL"')
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file needs ssl_cert_file")
        return self
