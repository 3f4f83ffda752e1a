"""The token of a login, shared by all clients of a process and renewed before it expires."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from functools import lru_cache, partial

from kafka import errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import UnavailableError
from graphtide.stream.log.kafka.token_sources import Token, client_credentials_token, msk_token
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.kafka import KafkaSettings

# kafka-python logs in again when 85 to 95% of the session is over, and must then get a new token.
_RENEW_AFTER = 0.5  # of a token's life
_USE_UNTIL = 0.98  # a first refusal is final, so a token must not expire on its way there
_RETRY_SECONDS = 1
_PATIENCE_SECONDS = 1  # while the old token will do; the caller also sends a group's heartbeats
_REMIND_SECONDS = 60

logger = logging.getLogger(__name__)


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """For any thread. `clock` is the wall clock, which goes on while a machine sleeps."""

    def __init__(
        self,
        fetch: Callable[[], Token],
        extensions: Mapping[str, str],
        timeout: float,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._fetch = fetch
        self._extensions = dict(extensions)
        self._timeout = timeout
        self._clock = clock
        self._lock = threading.Lock()
        self._held: tuple[Token, float] | None = None  # with when it was asked for
        self._failure: GraphtideError | None = None
        self._renewal: threading.Thread | None = None
        self._failed_at = self._warned_at = float("-inf")

    def require_token(self) -> str:
        """Raises GraphtideError, which is an UnavailableError if it is worth trying again."""
        if token := self._younger_than(_RENEW_AFTER):
            return token
        if renewal := self._renew():
            renewal.join(_PATIENCE_SECONDS if self._younger_than(_USE_UNTIL) else self._timeout)
        if token := self._younger_than(_USE_UNTIL):
            return token
        if failure := self._failure:
            raise type(failure)(str(failure))
        raise UnavailableError("no token for Kafka came within kafka.connect_timeout")

    def token(self) -> str:
        """kafka-python calls this on its I/O thread, at each login. This error makes it retry."""
        try:
            return self.require_token()
        except GraphtideError as error:
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _younger_than(self, share: float) -> str | None:
        if not self._held:
            return None
        token, since = self._held
        return token.text if abs(self._clock() - since) < share * token.seconds else None

    def _renew(self) -> threading.Thread | None:
        """The renewal that is under way, unless one has only just failed."""
        with self._lock:
            if not self._renewal and abs(self._clock() - self._failed_at) >= _RETRY_SECONDS:
                self._renewal = threading.Thread(target=self._ask, name="token", daemon=True)
                self._renewal.start()
            return self._renewal

    def _ask(self) -> None:
        asked_at = self._clock()
        try:
            self._held, self._failure = (self._fetch(), asked_at), None
        except GraphtideError as error:
            self._failure, self._failed_at = error, self._clock()
            # Clients that are running would otherwise report only that their requests time out.
            if self._held and abs(asked_at - self._warned_at) >= _REMIND_SECONDS:
                self._warned_at = asked_at
                logger.warning("The token for Kafka cannot be renewed: %s", error)
        finally:
            with self._lock:
                self._renewal = None


@lru_cache(maxsize=16)
def token_provider(settings: KafkaSettings) -> TokenProvider:
    source = msk_token if settings.sasl_mechanism == "AWS_MSK_IAM" else client_credentials_token
    pairs = settings.oauth_extensions.split(",") if settings.oauth_extensions else []
    extensions = dict(pair.split("=", 1) for pair in pairs)
    return TokenProvider(partial(source, settings), extensions, settings.connect_timeout / SECOND)
