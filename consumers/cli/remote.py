"""Asks a running service."""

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
    token = settings.token or settings.read_token
    headers = {"Authorization": f"Bearer {token.get_secret_value()}"} if token else {}
    base = url or settings.local_url
    address = (base if "://" in base else f"http://{base}").rstrip("/") + path
    try:
        response = httpx.request(method, address, headers=headers, timeout=_TIMEOUT, **request)
        is_bare = response.status_code == httpx.codes.ACCEPTED and not response.content
        answer: dict[str, Any] = {} if is_bare else response.json()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise GraphtideError(
            f"cannot reach graphtide at {base} ({error}); give --url{otherwise}"
        ) from None
    except ValueError:
        raise GraphtideError(f"{base} answered {response.status_code}, not in JSON") from None
    if response.status_code == httpx.codes.UNAUTHORIZED and not token:
        raise GraphtideError(
            f"{base} needs its http.token; give it as GRAPHTIDE_HTTP__TOKEN, "
            "or just to look, give GRAPHTIDE_HTTP__READ_TOKEN"
        )
    if not response.is_success:
        raise GraphtideError(str(answer.get("detail", f"it answered {response.status_code}")))
    return answer
