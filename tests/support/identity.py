"""An identity provider on loopback, whose unsigned tokens the local broker takes."""

import base64
import json
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qs

from tests.support.mock_server import served_by

CLIENT_ID, SECRET = "graphtide", "s3cret+of/the=client"


def unsigned_token(**claims):
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


@contextmanager
def an_identity_provider():
    """Its tokens last `seconds`. While `answer` is a status and a body, it gives that instead."""
    provider = SimpleNamespace(seconds=3_600, subject=CLIENT_ID, answer=None, tokens=[], requests=0)
    login = base64.b64encode(f"{CLIENT_ID}:{SECRET}".encode()).decode()

    def respond(authorization, form):
        if authorization != f"Basic {login}":
            said = base64.b64decode(authorization.split()[1]).decode()
            return 401, {"error": "invalid_client", "error_description": f"{said} is wrong"}
        if form["grant_type"] != ["client_credentials"]:
            return 400, {"error": "unsupported_grant_type"}
        expires = round(time.time() + provider.seconds, 3)
        token = unsigned_token(sub=provider.subject, exp=expires, scope=form.get("scope", []))
        provider.tokens.append(token)
        return 200, {"access_token": token, "expires_in": provider.seconds}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            provider.requests += 1
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            status, body = provider.answer or respond(self.headers["Authorization"], form)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with served_by(Handler) as url:
        provider.url = f"{url}/token"
        yield provider
