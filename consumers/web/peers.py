"""How one worker asks another: only one of its own group, as the caller, and in one hop."""

import hmac
import secrets
import time
from collections.abc import Mapping

import httpx
from fastapi import Request

from graphtide.consumers.service.ownership import advertised_url
from graphtide.consumers.settings.sections import HttpSettings
from graphtide.consumers.web.backend import Backend
from graphtide.stream.errors import GraphtideError

FORWARDED = "Graphtide-Forwarded"  # holds the address of the original caller
CHALLENGE, PROOF = "Graphtide-Challenge", "Graphtide-Proof"

_CONNECT_SECONDS = 1
_PROOF_SECONDS = 3
_TRUSTED_SECONDS = 5


class PeerError(GraphtideError):
    def __init__(self, url: str, problem: str) -> None:
        super().__init__(f"the worker at {url} {problem}")


class StrangerError(PeerError):
    """Something answers there, but it has not shown that it is one of us."""


def is_forwarded(request: Request) -> bool:
    """Such a request is answered from this worker's own graphs, or not at all."""
    return FORWARDED in request.headers


def target_of(request: Request) -> str:
    """Its path and query, escaped as they came."""
    path, query = request.scope["raw_path"], request.scope["query_string"]
    return str((path + b"?" + query if query else path).decode("latin-1"))


class Peers:
    def __init__(self, settings: HttpSettings, backend: Backend) -> None:
        self._settings = settings
        self._backend = backend
        self._token = settings.token.get_secret_value() if settings.token else ""
        self._trusted_until: dict[str, float] = {}
        self._client: httpx.AsyncClient | None = None  # made when needed: it loads certificates

    def proof(self, challenge: str, url: str | None = None) -> str:
        """It holds for one URL, so that it is no use to whoever relays the challenge."""
        key = f"{self._backend.group_id}\0{self._token}".encode()
        text = f"{url or advertised_url(self._settings)}\0{challenge}"
        return hmac.new(key, text.encode(), "sha256").hexdigest()

    async def ask(
        self,
        request: Request,
        url: str,
        target: str,
        timeout: float,
        method: str = "GET",
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        stream: bool = False,
    ) -> httpx.Response:
        """Asks for the sender of `request`, with no more rights than it has. Raises PeerError.

        `target` is a path with its query, already escaped. With `stream` the body is left to be
        read, and the caller must close the answer.
        """
        # Proxies of the environment are for the outside, and must not see the token.
        client = self._client = self._client or httpx.AsyncClient(trust_env=False)
        sent = {**(headers or {}), FORWARDED: request.client.host if request.client else "unknown"}
        if token := self._settings.token if request.state.may_change else self._settings.read_token:
            sent["Authorization"] = f"Bearer {token.get_secret_value()}"
        try:
            await self._verify(client, url)
            question = client.build_request(
                method,
                url + target,
                content=body,
                headers={name.encode(): value.encode() for name, value in sent.items()},
                timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
            )
            return await client.send(question, stream=stream)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            self._trusted_until.pop(url, None)
            cause = str(error) or "it took too long"
            raise PeerError(url, f"does not answer ({cause}); another may soon take over") from None

    async def close(self) -> None:
        if self._client:
            await self._client.aclose()

    async def _verify(self, client: httpx.AsyncClient, url: str) -> None:
        """A dead worker's address may be someone else's by now, who must not get the token."""
        if time.monotonic() < self._trusted_until.get(url, 0):
            return
        challenge = secrets.token_hex(16)
        timeout = httpx.Timeout(_PROOF_SECONDS, connect=_CONNECT_SECONDS)
        answer = await client.head(
            f"{url}/healthz", headers={CHALLENGE: challenge}, timeout=timeout
        )
        if not hmac.compare_digest(
            answer.headers.get(PROOF, "").encode(), self.proof(challenge, url).encode()
        ):
            raise StrangerError(
                url, "is not one of this group; check each worker's http.advertise and http.token"
            )
        self._trusted_until[url] = time.monotonic() + _TRUSTED_SECONDS
