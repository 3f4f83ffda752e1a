"""Formats that are not read. Each is refused by name, as most would pass for a table."""

import re


def _by_networkx(name: str, reader: str) -> str:
    convert = f"import networkx as nx; nx.write_graphml(nx.{reader}('IN'), 'OUT.graphml')"
    return f'{name}; convert it with python -c "{convert}"'


def _by_gephi(name: str) -> str:
    return f"{name}; open it in Gephi, and export its edges as CSV"


_BY_MAGIC = {
    rb"Obj\x01": "Avro; convert it to Parquet or JSON Lines",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    rb"ARROW1": "Arrow or Feather; convert it to Parquet",
    rb"ORC[\x00-\x08\x11]": "ORC; convert it to Parquet",
    rb"SQLite format 3\0": "an SQLite database; export a table with `sqlite3 -csv -header`",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": (
        "a packet capture; `zeek -r` makes a conn.log of it"
    ),
    rb".{257}ustar[ \0]": "a tar archive; unpack the file with the edges",
}
# These follow any comments.
_BY_FIRST_LINE = {
    r"\*(vertices|network)\s": _by_networkx("Pajek", "read_pajek"),
    r"LEDA\.GRAPH\s": _by_networkx("LEDA", "read_leda"),
    r">>graph6<<": _by_networkx("graph6", "read_graph6"),
    r">>sparse6<<": _by_networkx("sparse6", "read_sparse6"),
    r"(<[?!][^>]*>\s*)*<gexf\b": _by_gephi("GEXF"),
    r'(strict\s+)?(di)?graph\s*(\w+|"[^"]*")?\s*\{': "Graphviz's DOT; convert it with gv2gml",
    r"dl[\s,]+n[rcm]?\s*=": _by_gephi("UCINET's DL"),
    r"(\d+ [^\d\s].*\n+)+#\n+\d+ \d+\s": "TGF; keep its edges with sed '1,/^#/d'",
    r"nodedef>": _by_gephi("GDF"),
    r"\*node\s+(data|properties)\s": _by_gephi("Netdraw's VNA"),
    r"\(tlp\s": _by_gephi("Tulip's TLP"),
    r"(c([ \t].*)?\n+)*p (edge|col|sp|max|min) +\d+ +\d+\s": (
        "DIMACS; keep its edges with awk '/^[ae] / {print $2, $3}'"
    ),
}
_COMMENTS = re.compile(r"([^\S\n]*([#%]|//).*\n|[^\S\n]*\n)*[^\S\n]*")


def foreign_format(head: bytes, text: str) -> str | None:
    """The format's name and a way to convert it, from a file's first bytes and their text."""
    for magic, advice in _BY_MAGIC.items():
        if re.match(magic, head, re.DOTALL):
            return advice
    body = _COMMENTS.sub("", text, count=1)
    for start, advice in _BY_FIRST_LINE.items():
        if re.match(start, body, re.IGNORECASE):
            return advice
    return None
