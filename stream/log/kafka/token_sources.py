"""Where tokens come from. Each source raises GraphtideError, and no message holds a secret."""

import base64
import json
import logging
import math
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.kafka import KafkaSettings
from graphtide.stream.tls import trusting

_UNSTATED_SECONDS = 60
_HINTS = {  # by the error codes of RFC 6749; any other text of the server might repeat the secret
    "invalid_client": "kafka.oauth_client_id and oauth_client_secret",
    "invalid_scope": "kafka.oauth_scope",
    "invalid_request": "kafka.oauth_token_url and oauth_scope",
    "invalid_grant": "that the client may use client credentials",
    "unauthorized_client": "that the client may use client credentials",
    "unsupported_grant_type": "that the client may use client credentials",
}


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    seconds: float  # that it lasts


def client_credentials_token(settings: KafkaSettings) -> Token:
    """By OAuth 2's client credentials grant."""
    url = (settings.oauth_token_url or "").partition("?")[0]
    status, answer = _post(settings, url)
    text = answer.get("access_token")
    if status == 200 and isinstance(text, str) and re.fullmatch(r"[!-~]+", text):
        return Token(text, _lifetime(answer.get("expires_in"), text))
    if status >= 500 or status in (408, 429):
        raise UnavailableError(f"the token endpoint {url} answers with status {status}")
    code = str(answer.get("error"))
    if code in _HINTS or status in (401, 403):
        cause = code if code in _HINTS else f"status {status}"
        hint = _HINTS.get(code, _HINTS["invalid_client"])
        raise GraphtideError(f"the token endpoint {url} refused us ({cause}); check {hint}")
    # So does a proxy whose server is away.
    raise UnavailableError(f"{url} gives no token (status {status}); check kafka.oauth_token_url")


def msk_token(settings: KafkaSettings) -> Token:
    """Signed with the credentials that AWS's libraries find."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise GraphtideError(
            "kafka.sasl_mechanism AWS_MSK_IAM needs AWS's signer: "
            "install graphtide with its extra, as in pip install '.[msk]'"
        ) from None
    library = logging.getLogger("botocore")  # at DEBUG it logs session tokens and signatures
    library.setLevel(max(library.getEffectiveLevel(), logging.INFO))
    try:
        text, expires_ms = generate_auth_token(settings.aws_region)
    except Exception as error:  # of many kinds, and an AttributeError where it finds none
        cause = "none were found" if isinstance(error, AttributeError) else type(error).__name__
        raise UnavailableError(
            f"no AWS credentials to sign a token with ({cause}); "
            "check AWS_PROFILE, AWS_ACCESS_KEY_ID or the role of this machine or pod"
        ) from None
    return Token(text, expires_ms / 1_000 - time.time())


def _post(settings: KafkaSettings, shown_url: str) -> tuple[int, dict[str, Any]]:
    import httpx  # only now, to keep the client quick to import

    form = {"grant_type": "client_credentials"}
    if settings.oauth_scope:
        form["scope"] = settings.oauth_scope
    secret = settings.oauth_client_secret.get_secret_value() if settings.oauth_client_secret else ""
    try:
        response = httpx.post(
            settings.oauth_token_url or "",
            data=form,
            auth=(settings.oauth_client_id or "", secret),
            headers={"Accept": "application/json"},
            verify=trusting(settings.oauth_ca_file, "kafka.oauth_ca_file"),
            timeout=settings.connect_timeout / SECOND,
        )
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        cause = str(error) if isinstance(error, httpx.ConnectError) else type(error).__name__
        setting = "oauth_ca_file" if "CERTIFICATE_VERIFY_FAILED" in cause else "oauth_token_url"
        raise UnavailableError(
            f"cannot reach the token endpoint {shown_url}: {cause}; see kafka.{setting}"
        ) from None
    with suppress(ValueError, RecursionError):
        if isinstance(answer := response.json(), dict):
            return response.status_code, answer
    return response.status_code, {}


def _lifetime(expires_in: Any, token: str) -> float:
    """The shorter of what the answer and the token say. Brokers go by the token."""
    stated = []
    with suppress(TypeError, ValueError, OverflowError):
        stated.append(float(expires_in))
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        stated.append(claims["exp"] - time.time())
    return min((each for each in stated if 0 < each < math.inf), default=_UNSTATED_SECONDS)
