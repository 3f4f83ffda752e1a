"""An HTTP server on loopback, for a test's stand-in of another program."""

import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer


@contextmanager
def served_by(handler, tls=None, kind=ThreadingHTTPServer):
    """Gives its URL."""

    class Quiet(handler):
        def log_message(self, *_):
            pass

    with kind(("127.0.0.1", 0), Quiet) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
