"""Asks a running service."""

from typing import Any
from urllib.parse import quote

import httpx

from graphtide.consumers.settings.sections import HttpSettings
from graphtide.stream.errors import GraphtideError

_TIMEOUT = httpx.Timeout(600, connect=5)


def ask(
    settings: HttpSettings, url: str | None, graph: str, name: str, parameters: dict[str, Any]
) -> dict[str, Any]:
    """The answer's JSON. A worker that does not own the graph is followed to the one that does."""
    token = settings.token.get_secret_value() if settings.token else None
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    path = f"/v1/graphs/{quote(graph, safe='')}/{name}"

    def get(base: str) -> tuple[int, dict[str, Any]]:
        address = (base if "://" in base else f"http://{base}").rstrip("/") + path
        try:
            response = httpx.get(address, params=parameters, headers=headers, timeout=_TIMEOUT)
            return response.status_code, response.json()
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise GraphtideError(
                f"cannot reach graphtide at {base} ({error}); give --url, or --file to ask a file"
            ) from None
        except ValueError:
            raise GraphtideError(f"{base} answered {response.status_code}, not in JSON") from None

    status, answer = get(url or settings.local_url)
    if status == httpx.codes.MISDIRECTED_REQUEST:
        status, answer = get(answer["owner"])
    if status != httpx.codes.OK:
        raise GraphtideError(str(answer.get("detail", f"the service answered {status}")))
    return answer
