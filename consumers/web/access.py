"""Who may ask. All but a few paths need a token, or on loopback with none, a `Host` of ours.

Nothing may be changed from another site's page, for which a browser would supply both.
"""

import base64
import hmac
import logging
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from graphtide.consumers.settings.sections import HttpSettings

logger = logging.getLogger(__name__)

_NO_TOKEN = "this service listens beyond loopback, so it needs the setting http.token"
_WRONG_TOKEN = "this needs http.token or http.read_token, as `Authorization: Bearer TOKEN`"


class Guard:
    """Tells the routes what the caller may do, as `may_look` and `may_change` in its `state`."""

    def __init__(self, app: ASGIApp, settings: HttpSettings, open_paths: set[str]) -> None:
        self._app, self._settings, self._open_paths = app, settings, open_paths
        self._is_local = not settings.token and _is_loopback(settings.address[0])
        ours = ["localhost", settings.advertise, settings.public_url, *settings.allowed_hosts]
        self._hosts = {_host_name(each) for each in ours if each}
        if not settings.token and not self._is_local:
            logger.warning("Serving only health and metrics: %s", _NO_TOKEN)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._check(Request(scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _check(self, request: Request) -> Response | None:
        settings = self._settings
        may_change = self._is_local or _offers(request, settings.token)
        if self._is_local:
            refusal = _refuse_foreign_host(self._hosts, request)
        elif may_change or _offers(request, settings.read_token):
            refusal = None
        else:
            refusal = _ask_for_token(_WRONG_TOKEN if settings.token else _NO_TOKEN)
        request.state.may_look = refusal is None
        request.state.may_change = refusal is None and may_change
        if refusal and request.scope["path"] not in self._open_paths:
            return refusal
        return _refuse_other_site(settings.public_url, request)


def _refuse_other_site(public_url: str | None, request: Request) -> Response | None:
    """Browsers say where a request comes from, and no page can stop them. Programs say nothing."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if request.method in ("GET", "HEAD") or site in ("same-origin", "none"):
        return None
    ours = request.headers.get("host"), public_url and urlsplit(public_url).netloc
    if site is None and (origin is None or origin.partition("://")[2] in ours):
        return None
    return JSONResponse({"detail": "another site's page may not change anything here"}, 403)


def _refuse_foreign_host(ours: set[str], request: Request) -> Response | None:
    """A web page can point its own name at loopback (DNS rebinding), and then read the answers.

    It cannot do so with an IP address, nor make the browser leave the header out.
    """
    name = _host_name(request.headers.get("host", "localhost"))
    if name in ours or _as_address(name):
        return None
    detail = f"the host {name[:255]!r} is not this service's; add it to http.allowed_hosts"
    return JSONResponse({"detail": detail}, status_code=403)


def _offers(request: Request, token: SecretStr | None) -> bool:
    offered = _offered_token(request.headers.get("authorization", ""))
    return hmac.compare_digest(offered, token.get_secret_value().encode()) if token else False


def _ask_for_token(detail: str) -> Response:
    refusal = JSONResponse({"detail": detail}, status_code=401)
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


def _host_name(place: str) -> str:
    """The host of a URL or of a `Host` header, in the form in which hosts are compared.

    >>> _host_name("https://Graphs.example./a"), _host_name("[::1]:8080")
    ('graphs.example', '::1')
    """
    try:
        name = urlsplit(place if "://" in place else f"//{place}").hostname
    except ValueError:
        name = None
    return (name or place).removesuffix(".")


def _as_address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _as_address(host)
    return address.is_loopback if address else host == "localhost"
