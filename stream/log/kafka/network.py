"""kafka-python's network client, with two of its habits changed."""

import ssl
from functools import partial
from socket import socket
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient

LOGIN_REFUSED = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)

_READ_BYTES = 1 << 20


def network_client(**config: Any) -> Any:
    client = KafkaNetClient(**config)
    _read_in_large_pieces(client._manager)
    _give_up_on_refusal(client._manager)
    return client


def _read_in_large_pieces(manager: Any) -> None:
    """It reads 4 kB at a time, and after each read waits for the GIL if a stage is busy."""
    build_transport = manager._build_transport

    async def build(*arguments: Any, **options: Any) -> Any:
        transport = await build_transport(*arguments, **options)
        transport._sock_recv = partial(_receive, transport._sock)
        return transport

    manager._build_transport = build


def _receive(connection: socket) -> tuple[bytes, Exception | None]:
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


def _give_up_on_refusal(manager: Any) -> None:
    """It only logs a refused login, and tries again until its time is up."""
    get_connection = manager.get_connection
    failures: list[Exception] = []

    def unless_refused(*arguments: Any, **options: Any) -> Any:
        if manager.bootstrapped:
            return get_connection(*arguments, **options)
        if failures and isinstance(failures[-1], LOGIN_REFUSED):
            raise failures[-1]
        connection = get_connection(*arguments, **options)
        connection.close_future.add_errback(failures.append)
        return connection

    manager.get_connection = unless_refused
