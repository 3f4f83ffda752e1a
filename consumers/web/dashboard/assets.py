"""The files that the page is made of."""

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files

PAGE = "index.html"
PLOTLY = "plotly.min.js"

_MEDIA_TYPES = {"css": "text/css", "html": "text/html", "js": "text/javascript"}


@cache
def assets() -> dict[str, str]:
    """The text of each, by name."""
    ours = files("graphtide.consumers.web.dashboard").joinpath("static").iterdir()
    plotly = files("plotly").joinpath("package_data").joinpath(PLOTLY)
    texts = {
        file.name: file.read_text(encoding="utf-8")
        for file in (*ours, plotly)
        if file.name.rpartition(".")[2] in _MEDIA_TYPES
    }
    # Plotly adds an inline style sheet for its maps, against our policy, unless it finds its id.
    unwanted = re.findall(r'getElementById\("([0-9a-f]{64})"\)', texts[PLOTLY])
    stand_ins = "".join(f'<template id="{name}"></template>\n' for name in unwanted)
    return texts | {PAGE: texts[PAGE].replace("<!-- served -->", stand_ins + "<!-- served -->")}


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
