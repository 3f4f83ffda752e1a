"""kafka-python's network client, with some of its habits changed."""

import socket
import ssl
import threading
from functools import partial
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.protocol.schemas import StructField

LOGIN_REFUSED = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)

_READ_BYTES = 1 << 20
_SILENT_SECONDS = 10
_BOOTSTRAP_TURNS = 3
_RETRY_MS = 50


def _compile_decoders_in_turn() -> None:
    """It compiles a decoder for the first answer of each kind, and changes shared state meanwhile.

    Two threads that do so together may cache a broken one. No client of the process then reads an
    answer of that kind again, and every such request times out.
    """
    compile_decoder, turn = StructField.compiled_decode_from, threading.RLock()

    def in_turn(*arguments: Any, **options: Any) -> Any:
        with turn:
            return compile_decoder(*arguments, **options)

    StructField.compiled_decode_from = in_turn


_compile_decoders_in_turn()


def network_client(**config: Any) -> Any:
    options = [*config["socket_options"], *_noticing_silence(config["bootstrap_timeout_ms"])]
    # Nobody reads its metrics, and the admin client has no option to turn them off.
    client = KafkaNetClient(**config | {"socket_options": options, "metrics": None})
    # Its clients take this option and drop it, so a broker would bring a deleted topic back.
    client.cluster.config["allow_auto_create_topics"] = False
    _bootstrap_in_turn(client._manager, config["bootstrap_timeout_ms"])
    _read_in_large_pieces(client._manager)
    _handle_refused_logins(client._manager)
    _keep_transactional_requests(client)
    return client


def _noticing_silence(connect_timeout_ms: int) -> list[tuple[int, int, int]]:
    """Where packets are dropped, it would wait 30 s on each connection, even on an idle one.

    The kernel can tell that from a slow broker, which still acknowledges them.
    """
    wanted = {
        "TCP_USER_TIMEOUT": max(connect_timeout_ms, _SILENT_SECONDS * 1_000),
        "TCP_KEEPIDLE": _SILENT_SECONDS // 2,
        "TCP_KEEPINTVL": 2,
    }
    known = [name for name in wanted if hasattr(socket, name)]
    options = [(socket.IPPROTO_TCP, getattr(socket, name), wanted[name]) for name in known]
    return [(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1), *options]


def _bootstrap_in_turn(manager: Any, connect_timeout_ms: int) -> None:
    """It picks one bootstrap server at random, and if that is silent, spends all its time there."""
    get_connection = manager.get_connection
    servers = {broker.node_id for broker in manager.cluster.bootstrap_brokers()}
    share = connect_timeout_ms / min(len(servers), _BOOTSTRAP_TURNS)
    untried: set[str] = set()

    def in_turn(node: Any, timeout_ms: float | None = None, **options: Any) -> Any:
        if manager.bootstrapped or node not in servers or timeout_ms is None:
            return get_connection(node, timeout_ms, **options)
        untried.update(() if untried else servers)
        if node not in untried:
            raise errors.NodeNotReadyError(node)  # so it picks again
        untried.remove(node)
        return get_connection(node, min(timeout_ms, share), **options)

    manager.get_connection = in_turn


def _keep_transactional_requests(client: Any) -> None:
    """A producer forgets its request if `await_ready` raises, as it does for a dead coordinator.

    Told False, it looks for the coordinator again and sends the request there.
    """
    await_ready = client.await_ready

    def is_ready(node: Any, timeout_ms: float) -> bool:
        try:
            return bool(await_ready(node, timeout_ms))
        except errors.KafkaError:
            client.poll(timeout_ms=_RETRY_MS)
            return False

    client.await_ready = is_ready


def _read_in_large_pieces(manager: Any) -> None:
    """It reads 4 kB at a time, and after each read waits for the GIL if a stage is busy."""
    build_transport = manager._build_transport

    async def build(*arguments: Any, **options: Any) -> Any:
        transport = await build_transport(*arguments, **options)
        transport._sock_recv = partial(_receive, transport._sock)
        return transport

    manager._build_transport = build


def _receive(connection: socket.socket) -> tuple[bytes, Exception | None]:
    pieces = []
    try:
        while piece := connection.recv(_READ_BYTES):
            pieces.append(piece)
        problem = errors.KafkaConnectionError("socket disconnected")
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        problem = None
    except OSError as error:
        problem = errors.KafkaConnectionError(error)
    # A broker's last words may say why it hung up. The next read finds the end again.
    return b"".join(pieces), None if pieces else problem


def _handle_refused_logins(manager: Any) -> None:
    """It retries a refused first login until its time is up, but fails requests for a later one.

    A broker refuses a later one if the token's principal has changed, and takes a new connection.
    """
    get_connection = manager.get_connection
    failures: list[Exception] = []

    def unless_refused(*arguments: Any, **options: Any) -> Any:
        if manager.bootstrapped:
            connection = get_connection(*arguments, **options)
            connection.connection_lost = partial(_lost_and_worth_a_retry, connection)
            return connection
        if failures and isinstance(failures[-1], LOGIN_REFUSED):
            raise failures[-1]
        connection = get_connection(*arguments, **options)
        connection.close_future.add_errback(failures.append)
        return connection

    manager.get_connection = unless_refused


def _lost_and_worth_a_retry(connection: Any, error: Exception | None) -> None:
    if isinstance(error, LOGIN_REFUSED):
        error = errors.KafkaConnectionError("Kafka refused to renew the login")
    type(connection).connection_lost(connection, error)
