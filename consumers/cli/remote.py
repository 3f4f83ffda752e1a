"""Asks a running service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import httpx

from graphtide.consumers.settings.sections import HttpSettings
from graphtide.stream.errors import GraphtideError

_TIMEOUT = httpx.Timeout(600, connect=5)


def of_graph(graph: str, route: str) -> str:
    return f"/v1/graphs/{quote(graph, safe='')}/{route}"


def ask(
    settings: HttpSettings,
    url: str | None,
    path: str,
    method: str = "GET",
    otherwise: str = "",
    **request: Any,
) -> dict[str, Any]:
    """The answer's JSON. Any worker will do, as it asks the one that has the graph."""
    with _accepted(settings, url, path, method, otherwise, **request) as (base, response):
        return _json(base, response)


def download(
    settings: HttpSettings,
    url: str | None,
    path: str,
    media_type: str,
    otherwise: str,
    params: dict[str, str],
) -> Iterator[bytes]:
    """The answer as it comes. Raises GraphtideError if it breaks off."""
    with _accepted(settings, url, path, "GET", otherwise, params=params) as (base, response):
        if not response.headers.get("content-type", "").startswith(media_type):
            raise GraphtideError(f"{base} answered {response.status_code}, not in {media_type}")
        yield from response.iter_bytes()


@contextmanager
def _accepted(
    settings: HttpSettings, url: str | None, path: str, method: str, otherwise: str, **request: Any
) -> Iterator[tuple[str, httpx.Response]]:
    """The service's address, and an answer that is no refusal and is yet to be read."""
    token = settings.token or settings.read_token
    headers = {"Authorization": f"Bearer {token.get_secret_value()}"} if token else {}
    base = url or settings.local_url
    address = (base if "://" in base else f"http://{base}").rstrip("/") + path
    response = None
    try:
        with httpx.stream(
            method, address, headers=headers, timeout=_TIMEOUT, **request
        ) as response:
            if response.is_success:
                yield base, response
                return
            refusal = _json(base, response)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        if response is None:
            problem = f"cannot reach graphtide at {base} ({error}); give --url{otherwise}"
        else:
            problem = f"the answer of {base} broke off ({error}); the service's log may say why"
        raise GraphtideError(problem) from None
    if response.status_code == httpx.codes.UNAUTHORIZED and not token:
        raise GraphtideError(
            f"{base} needs its http.token; give it as GRAPHTIDE_HTTP__TOKEN, "
            "or just to look, give GRAPHTIDE_HTTP__READ_TOKEN"
        )
    raise GraphtideError(str(refusal.get("detail", f"it answered {response.status_code}")))


def _json(base: str, response: httpx.Response) -> dict[str, Any]:
    is_bare = not response.read() and response.status_code == httpx.codes.ACCEPTED
    try:
        answer: dict[str, Any] = {} if is_bare else response.json()
    except ValueError:
        raise GraphtideError(f"{base} answered {response.status_code}, not in JSON") from None
    return answer
