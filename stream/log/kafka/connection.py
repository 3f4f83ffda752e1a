"""From our settings to a connected kafka-python client, and from its errors to ours."""

import contextlib
import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from typing import Any

from kafka import KafkaAdminClient, errors

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.errors import FencedError, UnavailableError
from graphtide.stream.log.kafka.network import LOGIN_REFUSED, network_client
from graphtide.stream.log.kafka.tokens import token_provider
from graphtide.stream.settings.base import SECOND
from graphtide.stream.settings.kafka import KafkaSettings
from graphtide.stream.tls import identify, trusting

_Address = tuple[str, int]

_FENCED = (
    errors.CommitFailedError,
    errors.IllegalGenerationError,
    errors.InvalidProducerEpochError,
    errors.ProducerFencedError,
    errors.RebalanceInProgressError,
    errors.UnknownMemberIdError,
)
_REFUSED = (
    errors.AuthorizationError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeoutError,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.UnsupportedVersionError,
)

_logged_in: set[KafkaSettings] = set()  # those that have worked once, so are not simply wrong


def client_arguments(settings: KafkaSettings) -> dict[str, Any]:
    """What every kafka-python client is given. It holds the password, so never log it.

    Raises GraphtideError if a token is needed and none can be had.
    """
    arguments: dict[str, Any] = {
        "bootstrap_servers": settings.bootstrap_servers.split(","),
        "client_id": settings.prefix,
        "security_protocol": settings.security_protocol,
        "bootstrap_timeout_ms": settings.connect_timeout // 1_000,
        "reconnect_backoff_max_ms": 500,
    }
    if "SSL" in settings.security_protocol:
        arguments["ssl_context"] = _tls_context(settings)
    if "SASL" not in settings.security_protocol:
        return arguments
    # At DEBUG, kafka-python logs its configuration and the bytes of a login.
    library = logging.getLogger("kafka")
    library.setLevel(max(library.getEffectiveLevel(), logging.INFO))
    if settings.sasl_password:
        arguments["sasl_mechanism"] = settings.sasl_mechanism
        arguments["sasl_plain_username"] = settings.sasl_username
        arguments["sasl_plain_password"] = settings.sasl_password.get_secret_value()
    else:
        arguments["sasl_mechanism"] = "OAUTHBEARER"  # which carries MSK's tokens too
        arguments["sasl_oauth_token_provider"] = provider = token_provider(settings)
        provider.require_token()  # kafka-python would try until its time is up, and name no cause
    return arguments


def connect(kind: Callable[..., Any], settings: KafkaSettings, **options: Any) -> Any:
    """A client of that kind. Raises GraphtideError with the cause, at once where that is known."""
    arguments = client_arguments(settings)
    tls = arguments.get("ssl_context")
    answered = _knock_at_bootstrap(settings, tls)
    with _bootstrapped(kind, settings, arguments | options) as (connected, brokers):
        _require_a_broker(brokers, answered, settings, tls)
    return connected


def unreachable_brokers(settings: KafkaSettings) -> dict[str, str]:
    """What is wrong with each address that is advertised just now and cannot be reached."""
    arguments = client_arguments(settings)
    with _bootstrapped(KafkaAdminClient, settings, arguments) as (admin, brokers):
        admin.close()
    return {
        f"{broker.host}:{broker.port}": fault
        for broker in brokers
        if (fault := _fault_of(broker, settings, arguments.get("ssl_context")))
    }


@contextlib.contextmanager
def _bootstrapped(
    kind: Callable[..., Any], settings: KafkaSettings, arguments: dict[str, Any]
) -> Iterator[tuple[Any, list[Any]]]:
    """A new client and the brokers that it was told of. It is closed only if the block fails."""
    clusters = []
    with contextlib.ExitStack() as on_failure, translated("connect"):

        def network(**config: Any) -> Any:
            # A client that fails to start would leave this thread and its sockets behind.
            client = network_client(**config)
            on_failure.callback(client.close)
            clusters.append(client.cluster)
            return client

        try:
            connected = kind(**arguments, kafka_client=network)
        except LOGIN_REFUSED as error:
            refusal = UnavailableError if settings in _logged_in else GraphtideError
            raise refusal(_why_login_refused(error, settings)) from None
        except errors.KafkaTimeoutError:
            also = ", the login" if "SASL" in settings.security_protocol else ""
            if "ssl_context" in arguments:
                also += ", and whether it wants a client certificate (kafka.ssl_cert_file)"
            raise UnavailableError(
                f"{settings.bootstrap_servers} is open but did not answer as Kafka; check that it "
                f"expects kafka.security_protocol {settings.security_protocol}{also}"
            ) from None
        _logged_in.add(settings)
        yield connected, clusters[0].brokers()
        on_failure.pop_all()


@contextlib.contextmanager
def translated(action: str) -> Iterator[None]:
    """`action` completes "could not ...". Whatever is not known to be final is worth a retry."""
    try:
        yield
    except errors.KafkaError as error:
        cause = next((inner for inner in error.args if isinstance(inner, Exception)), error)
        kind: type[GraphtideError] = UnavailableError
        if isinstance(error, _FENCED) or isinstance(cause, _FENCED):
            kind = FencedError
        elif isinstance(cause, _REFUSED):
            kind = GraphtideError
        reason = " ".join(str(cause).split())[:300]
        if isinstance(cause, errors.KafkaTimeoutError) and not any(cause.args):
            reason = "Kafka did not answer"
        elif isinstance(cause, errors.NodeNotReadyError):  # its text is at most a node's id
            reason = f"a broker is down, or advertises an address that cannot be reached ({reason})"
        raise kind(f"could not {action}: {reason}") from None


def _why_login_refused(error: Exception, settings: KafkaSettings) -> str:
    if settings.sasl_password:
        return (
            "Kafka refused the login; check kafka.sasl_mechanism, and its credentials, "
            "such as sasl_username and sasl_password"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"Kafka takes no tokens at {settings.bootstrap_servers}; check kafka.sasl_mechanism"
    hint = "kafka.oauth_scope, oauth_extensions and the audience that the broker expects"
    if settings.sasl_mechanism == "AWS_MSK_IAM":
        hint = "kafka.aws_region, and that the IAM policy allows kafka-cluster:Connect"
    answer = " ".join(str(error.args[0] if error.args else "").split())[:200]
    return f"Kafka refused the login with a token ({answer}); check {hint}"


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    context = trusting(settings.ssl_ca_file, "kafka.ssl_ca_file")
    context.check_hostname = settings.ssl_check_hostname
    if settings.ssl_cert_file:
        files = settings.ssl_cert_file, settings.ssl_key_file, settings.ssl_key_password
        identify(context, *files, "kafka.ssl_cert_file")
    return context


def _knock_at_bootstrap(settings: KafkaSettings, tls: ssl.SSLContext | None) -> _Address:
    """kafka-python retries until its time is up and then names no cause, so look for one first."""
    addresses = settings.bootstrap_servers.split(",")
    timeout = settings.connect_timeout / SECOND / len(addresses)
    for address in addresses:
        has_port = ":" in address and not address.endswith("]")
        host, port = address.rsplit(":", 1) if has_port else (address, "9092")
        parsed = host.strip("[]"), int(port)
        hint = "is it running, and is kafka.bootstrap_servers right?"
        if not (cause := _knock(parsed, timeout, tls, hint)):
            return parsed
    raise UnavailableError(f"cannot reach Kafka at {settings.bootstrap_servers}: {cause}")


def _require_a_broker(
    brokers: list[Any], answered: _Address, settings: KafkaSettings, tls: ssl.SSLContext | None
) -> None:
    """After the first answer, a client talks only to the addresses that the brokers advertise."""
    if not brokers or any((broker.host, broker.port) == answered for broker in brokers):
        return
    faults = []
    for broker in brokers:
        if not (fault := _fault_of(broker, settings, tls)):
            return
        faults.append(fault)
    raise UnavailableError(f"Kafka answers at {settings.bootstrap_servers}, but its {faults[0]}")


def _fault_of(broker: Any, settings: KafkaSettings, tls: ssl.SSLContext | None) -> str | None:
    hint = "is it running, and is advertised.listeners right in its configuration?"
    cause = _knock((broker.host, broker.port), settings.connect_timeout / SECOND, tls, hint)
    return cause and (
        f"broker {broker.node_id} advertises {broker.host}:{broker.port}, "
        f"which cannot be reached from here: {cause}"
    )


def _knock(address: _Address, timeout: float, tls: ssl.SSLContext | None, hint: str) -> str | None:
    """Why no connection can be made, if none can. `hint` is for where nothing answers."""
    try:
        with socket.create_connection(address, timeout) as connection:
            if tls:
                hint = "does it expect TLS, as kafka.security_protocol says?"
                tls.wrap_socket(connection, server_hostname=address[0]).close()
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not trusted ({error.verify_message}); see kafka.ssl_ca_file"
    except (OSError, UnicodeError) as error:
        return f"{getattr(error, 'strerror', None) or error}; {hint}"
    return None
