"""The files that the page is made of."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

PLOTLY = "plotly.min.js"

_MEDIA_TYPES = {"css": "text/css", "html": "text/html", "js": "text/javascript"}


@cache
def assets() -> dict[str, str]:
    """The text of each, by name."""
    ours = files("graphtide.consumers.dashboard").joinpath("static").iterdir()
    plotly = files("plotly").joinpath("package_data").joinpath(PLOTLY)
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in (*ours, plotly)
        if file.name.rpartition(".")[2] in _MEDIA_TYPES
    }


def media_type(name: str) -> str:
    return _MEDIA_TYPES[name.rpartition(".")[2]]


def digest(text: str) -> str:
    """As a Content-Security-Policy names an inline script or style."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def policy(*, scripts: str, styles: str, connect: str) -> str:
    """A Content-Security-Policy that allows only the given sources."""
    # Plotly adds empty style elements and then fills them through the CSS object model.
    return (
        f"default-src 'none'; script-src {scripts}; style-src {styles} '{digest('')}'; "
        f"connect-src {connect}; img-src data:; base-uri 'none'; form-action 'none'"
    )
