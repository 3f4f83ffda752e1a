import re
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, PositiveInt, SecretStr, field_validator, model_validator

from graphtide.stream.settings.base import PositiveDuration, Section, duration
from graphtide.stream.settings.web_address import WebAddress

Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]

_PASSWORD = ("sasl_username", "sasl_password")
_CLIENT = ("oauth_token_url", "oauth_client_id", "oauth_client_secret")
_OAUTH = (*_CLIENT, "oauth_scope", "oauth_extensions", "oauth_ca_file")
# By mechanism: the settings that it needs, and all that it takes.
_LOGINS = {"OAUTHBEARER": (_CLIENT, _OAUTH), "AWS_MSK_IAM": (("aws_region",), ("aws_region",))}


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
    """The most workers that can share the graphs. Only a reset or a restore changes it."""
    replication_factor: PositiveInt | None = None
    """For the topics that graphtide creates. The broker's default if unset."""
    connect_timeout: PositiveDuration = duration("10s")
    """How long to wait for a broker's first answer."""
    compression: Literal["lz4", "gzip", "none"] = "lz4"
    """Of the edges that the client and `produce` send. Azure Event Hubs takes no `lz4`."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Most managed clusters want `SASL_SSL`."""
    sasl_mechanism: Mechanism = "PLAIN"
    """How to log in, under a SASL protocol."""
    sasl_username: str | None = None
    """The user, or the API key."""
    sasl_password: SecretStr | None = None
    """Best given as `GRAPHTIDE_KAFKA__SASL_PASSWORD`."""
    oauth_token_url: WebAddress | None = None
    """For `OAUTHBEARER`: where the identity provider gives tokens for client credentials."""
    oauth_client_id: str | None = None
    """The client, as the identity provider knows it."""
    oauth_client_secret: SecretStr | None = None
    """Best given as `GRAPHTIDE_KAFKA__OAUTH_CLIENT_SECRET`."""
    oauth_scope: str | None = None
    """The scopes to ask for, separated by spaces."""
    oauth_extensions: str | None = None
    """Sent to the broker with the token, as in `logicalCluster=lkc-1,identityPoolId=pool-2`."""
    oauth_ca_file: Path | None = None
    """The authorities to trust for `oauth_token_url`, in PEM. The system's if unset."""
    aws_region: str | None = Field(default=None, pattern=r"^[a-z0-9-]+$")
    """For `AWS_MSK_IAM`: the cluster's region, such as `eu-west-1`."""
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

    @field_validator("oauth_extensions", mode="before")
    @classmethod
    def _are_pairs(cls, given: object) -> str | None:
        if not given:
            return None
        if isinstance(given, dict):
            given = ",".join(f"{key}={value}" for key, value in given.items())
        pairs = [pair.strip() for pair in str(given).split(",")]
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in pairs):
            raise ValueError("expected key=value, separated by commas, with only letters in a key")
        return ",".join(pairs)

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        protocol = f'security_protocol "{self.security_protocol}"'
        mechanism = f'sasl_mechanism "{self.sasl_mechanism}"'
        given = [name for name in (*_PASSWORD, *_OAUTH, "aws_region") if getattr(self, name)]
        is_by_token = self.sasl_mechanism in _LOGINS
        if "SASL" not in self.security_protocol:
            if given or is_by_token:
                stray = given[0] if given else mechanism
                raise ValueError(f'{protocol} does not log in; {stray} goes with "SASL_SSL"')
            return self
        needed, taken = _LOGINS.get(self.sasl_mechanism, (_PASSWORD, _PASSWORD))
        if strays := [name for name in given if name not in taken]:
            raise ValueError(f"{mechanism} does not use {strays[0]}")
        if not set(needed) <= set(given):
            raise ValueError(
                f"{mechanism if is_by_token else protocol} needs {' and '.join(needed)}"
            )
        if self.sasl_mechanism == "AWS_MSK_IAM" and self.security_protocol != "SASL_SSL":
            raise ValueError(f'{mechanism} needs security_protocol "SASL_SSL"')
        return self

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        protocol = f'security_protocol "{self.security_protocol}"'
        if "SSL" not in self.security_protocol and (self.ssl_ca_file or self.ssl_cert_file):
            raise ValueError(f'{protocol} uses no certificates; choose "SSL" or "SASL_SSL"')
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file needs ssl_cert_file")
        return self
