"""TLS from the files that a section of the settings names."""

import ssl
from pathlib import Path

from pydantic import SecretStr

from graphtide.stream.errors import GraphtideError


def trusting(ca_file: Path | None, setting: str) -> ssl.SSLContext:
    """A client's context. Without a file it trusts the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise GraphtideError(f"cannot read {setting} {ca_file}: {error.strerror}") from None
    # Python 3.13 turned both on. The first refuses an authority from a plain `openssl req -x509`.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def identify(
    context: ssl.SSLContext,
    cert_file: Path,
    key_file: Path | None,
    key_password: SecretStr | None,
    setting: str,
) -> None:
    """Gives the context a certificate to show, for mutual TLS."""
    password = key_password.get_secret_value() if key_password else ""  # None would prompt for one
    try:
        context.load_cert_chain(cert_file, key_file, password)
    except OSError as error:
        raise GraphtideError(
            f"cannot read {setting} {cert_file} with its key and password: {error.strerror}"
        ) from None
