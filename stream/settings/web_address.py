"""The type of a setting that names an HTTP server."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator


def _checked(url: str) -> str:
    """No message repeats the value, which may hold a password."""
    url = url.strip()
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or not url.isprintable() or " " in url or "," in parts.netloc:
        raise ValueError("expected one address that starts with http:// or https://")
    if "@" in url:
        raise ValueError("the address must not hold a login, which has settings of its own")
    return url


WebAddress = Annotated[str, AfterValidator(_checked)]
