"""An HTTP receiver. Its URL and headers are secrets, so messages name only its host."""

import logging
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any

import httpx

from graphtide.consumers.subscribers.sink import RefusedError, TryLaterError
from graphtide.stream.errors import GraphtideError

_TIMEOUT_SECONDS = 10
_TRY_LATER = {408, 409, 423, 425, 429}  # 409: a request with this idempotency key is under way
_BAD_PAYLOAD = {400, 413, 422}
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")


class Endpoint:
    def __init__(self, url: str, headers: Iterable[tuple[str, str]] = ()) -> None:
        for library in ("httpx", "httpcore"):  # they log URLs and headers
            logging.getLogger(library).setLevel(logging.WARNING)
        self.url = _parse_url(url)
        self.host = self.url.netloc.decode()
        self._client = httpx.Client(
            headers=[("Content-Type", "application/json"), *map(_check_header, headers)],
            timeout=_TIMEOUT_SECONDS,
        )

    def post(self, body: str, headers: dict[str, str] | None = None) -> None:
        """Raises TryLaterError, RefusedError or, for a wrong URL or key, GraphtideError."""
        self._request("POST", self.url, content=body, headers=headers)

    def get(self, path: str, parameters: dict[str, str] | None = None) -> httpx.Response:
        """Another path of the same receiver. Raises as `post` does."""
        return self._request(
            "GET", self.url.copy_with(path=path).copy_merge_params(parameters or {})
        )

    def _request(self, method: str, url: httpx.URL, **options: Any) -> httpx.Response:
        try:
            response = self._client.request(method, url, **options)
        except httpx.ConnectError as error:
            raise TryLaterError(f"cannot reach {self.host}: {error}") from None
        except httpx.RequestError as error:  # its text may quote what was sent or received
            raise TryLaterError(f"no answer from {self.host}: {type(error).__name__}") from None
        if response.is_success:
            return response
        # Neither the body nor the receiver's own phrase is shown: error pages repeat the URL.
        code = response.status_code
        phrase = next((status.phrase for status in HTTPStatus if status == code), "")
        answer = f"{self.host} answered {code} {phrase}".rstrip()
        if response.is_server_error or code in _TRY_LATER:
            raise TryLaterError(answer, _seconds_until(response.headers.get("Retry-After", "")))
        if code in _BAD_PAYLOAD:
            raise RefusedError(answer)
        raise GraphtideError(f"{answer}; check the URL and its credentials")

    def close(self) -> None:
        self._client.close()


def _parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        url.raw_host.decode().encode("idna")  # as the resolver will
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 65_536:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise GraphtideError("the receiver's URL is not of the form http[s]://host[:port][/path]")


def _check_header(header: tuple[str, str]) -> tuple[str, str]:
    name, value = header
    if not (_HEADER_NAME.fullmatch(name) and value and value.isascii() and value.isprintable()):
        raise GraphtideError("a header is not of the form 'Name: value', in ASCII on one line")
    return header


def _seconds_until(retry_after: str) -> float:
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0
