"""A webhook on loopback that answers as it is told, and keeps what it got."""

import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

from tests.support.mock_server import served_by

SECRET = "s3cret-T0KEN"


@contextmanager
def a_receiver():
    """`answers` are used up first, each a status or (status, headers); then `status` holds."""
    receiver = SimpleNamespace(answers=[], status=200, requests=[], accepted=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            answer = receiver.answers.pop(0) if receiver.answers else receiver.status
            status, headers = answer if isinstance(answer, tuple) else (answer, {})
            if status == 200:
                receiver.accepted.append(body)
            receiver.requests.append(self.headers)
            if status is None:
                return  # hang up
            self.send_response(status, f"Cannot POST {self.path}")
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(f"Cannot POST {self.path}".encode())

    with served_by(Handler, kind=HTTPServer) as url:  # one request at a time, in order
        receiver.url = f"{url}/hooks/{SECRET}"
        yield receiver
