import re
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, SecretStr, field_validator, model_validator

from graphtide.stream.settings.base import PositiveDuration, Section, duration
from graphtide.stream.settings.web_address import WebAddress


class RegistrySettings(Section):
    """The schema registry of Avro and Protobuf records."""

    model_config = ConfigDict(hide_input_in_errors=True)  # the input holds passwords

    url: WebAddress | None = None
    """Its address, such as `http://127.0.0.1:8081`."""
    username: str | None = None
    """The user, or the API key, for basic authentication."""
    password: SecretStr | None = None
    """Best given as `GRAPHTIDE_REGISTRY__PASSWORD`."""
    token: SecretStr | None = None
    """A bearer token, in place of a user. Best given as `GRAPHTIDE_REGISTRY__TOKEN`."""
    timeout: PositiveDuration = duration("5s")
    """How long to wait for an answer, before the registry counts as unavailable."""
    ssl_ca_file: Path | None = None
    """The authorities to trust, in PEM. The system's if unset."""
    ssl_cert_file: Path | None = None
    """The client's certificate, in PEM, for mutual TLS."""
    ssl_key_file: Path | None = None
    """Its key, unless `ssl_cert_file` holds that too."""
    ssl_key_password: SecretStr | None = None
    """The key's password, if it has one."""

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if not token:
            return None
        text = token.get_secret_value().strip()  # a file of secrets often ends in a line break
        if not re.fullmatch(r"[!-~]+", text):
            raise ValueError('expected the token alone, without "Bearer" or any blank')
        return SecretStr(text)

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        if bool(self.username) != bool(self.password):
            raise ValueError("username and password go together")
        if self.username and self.token:
            raise ValueError("give either username and password, or token")
        if (self.ssl_ca_file or self.ssl_cert_file) and (self.url or "").startswith("http:"):
            raise ValueError("an http:// url uses no certificates; choose https://")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file needs ssl_cert_file")
        return self
