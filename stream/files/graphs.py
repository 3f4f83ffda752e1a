"""GML and GraphML. Each edge becomes an object with its ends, as written, and its attributes."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.parsers import expat

from graphtide.stream.files.source import Source

# Blanks that could span lines would take quadratic time on a run of empty ones.
GML_GRAPH = re.compile(r"^[^\S\n]*graph\s*\[", re.MULTILINE)
_GML_DIRECTED = re.compile(r"(?:^|\[)[^\S\n]*directed[^\S\n]+([01])\b", re.MULTILINE)
_XML_PIECE_BYTES = 65_536


def gml_edges(text: str, source: Source) -> Iterator[dict[str, object]]:
    """Nodes go by their labels if each has its own, and else by their ids."""
    import networkx as nx  # slow to load, and needed only here

    if declared := _GML_DIRECTED.search(text):
        source.declares("directed" if declared[1] == "1" else "undirected")
    # As a directed multigraph, networkx neither turns an edge round nor refuses a repeated one.
    text = GML_GRAPH.sub(r"\g<0> directed 1 multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (
        nx.NetworkXError,
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        RecursionError,
    ) as error:
        raise source.error(f"not valid GML: {str(error)[:200]!r}") from None
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    names = labels if len(set(labels.values())) == len(graph) else {node: node for node in graph}
    for start, end, attributes in graph.edges(data=True):
        yield attributes | {"source": names[start], "target": names[end]}


def graphml_edges(source: Source) -> Iterator[dict[str, object]]:
    """In the file's order, which networkx would not keep, and with each value still as text."""
    names: dict[str, str] = {}
    defaults: dict[str, object] = {}
    with source.open() as file:
        try:
            _refuse_declarations(source)
            for _, element in ElementTree.iterparse(file):
                tag, key = element.tag.rpartition("}")[2], element.get("id", "")
                if tag == "key" and element.get("for", "all") in ("edge", "all"):
                    names[key] = element.get("attr.name", key)
                    defaults[names[key]] = element.findtext("{*}default")
                elif tag == "edge":
                    data = {
                        names.get(each.get("key", ""), each.get("key", "")): each.text
                        for each in element.iterfind("{*}data")
                    }
                    yield defaults | data | {end: element.get(end) for end in ("source", "target")}
                elif tag == "graph" and element.get("edgedefault") in ("directed", "undirected"):
                    source.declares(element.attrib["edgedefault"])
                if tag in ("node", "edge"):
                    element.clear()
        except (ElementTree.ParseError, expat.ExpatError, LookupError, ValueError) as error:
            raise source.error(f"not valid GraphML: {error}") from None


def _refuse_declarations(source: Source) -> None:
    """Entities and default attributes make the parser repeat text, and GraphML needs neither."""
    elements: list[str] = []

    def check(_name: str, _system: str | None, _public: str | None, has_declarations: int) -> None:
        if has_declarations:
            raise source.error(
                "its DOCTYPE has declarations, such as entities, which can unpack to any size; "
                "`xmllint --noent --dropdtd` writes the file without them"
            )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = check
    parser.StartElementHandler = lambda name, _: elements.append(name)
    with source.open() as file:
        while not elements and (piece := file.read(_XML_PIECE_BYTES)):
            parser.Parse(piece)
