"""Who may ask. With a token set, or off loopback, all but a few paths need it."""

import base64
import hmac
import ipaddress
import logging
from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from graphtide.consumers.settings.sections import HttpSettings

logger = logging.getLogger(__name__)

_NO_TOKEN = "this service listens beyond loopback, so it needs the setting http.token"
_WRONG_TOKEN = "this needs the service's http.token, as `Authorization: Bearer TOKEN`"


def guard(app: FastAPI, settings: HttpSettings, open_paths: set[str]) -> None:
    token = settings.token.get_secret_value().encode() if settings.token else b""
    if not token:
        if _is_loopback(settings.address[0]):
            return
        logger.warning("Serving only health and metrics: %s", _NO_TOKEN)

    @app.middleware("http")
    async def check(
        request: Request, proceed: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        offered = _offered_token(request.headers.get("authorization", ""))
        if request.scope["path"] in open_paths or (token and hmac.compare_digest(offered, token)):
            return await proceed(request)
        refusal = JSONResponse({"detail": _WRONG_TOKEN if token else _NO_TOKEN}, status_code=401)
        refusal.headers.append("WWW-Authenticate", "Bearer")
        refusal.headers.append("WWW-Authenticate", 'Basic realm="graphtide", charset="UTF-8"')
        return refusal


def _offered_token(authorization: str) -> bytes:
    """A browser cannot send a bearer token for a page, so Basic's password counts as one."""
    scheme, _, credentials = authorization.partition(" ")
    try:
        match scheme.lower():
            case "bearer":
                return credentials.strip().encode("latin-1")
            case "basic":
                return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        pass
    return b""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
