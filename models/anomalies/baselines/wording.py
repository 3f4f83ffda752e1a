"""What a node did and what is usual, in the words that alerts and queries share."""

from graphtide.models.anomalies.scale import figure
from graphtide.models.graph.view import Kind


def verb(kind: Kind, is_source: bool) -> str:
    """What a node does with edges."""
    return "had" if kind == "undirected" else "sent" if is_source else "received"


def weight_in_words(weight: float, unit_name: str | None, typical: float) -> str:
    """In the user's unit, or as a number of edges where the `typical` edge weighs 1."""
    if unit_name:
        return f"{figure(weight)} {unit_name}"
    if typical != 1:
        return f"a weight of {figure(weight)}"
    return "1 edge" if round(weight) == 1 else f"{round(weight):,} edges"


def reach_in_words(kind: Kind, is_source: bool, partners: float) -> str:
    """
    >>> reach_in_words("directed", True, 1), reach_in_words("directed", False, 2000)
    ('reached 1 target', 'was reached by 2,000 sources')
    """
    count, plural = f"{round(partners):,}", "" if round(partners) == 1 else "s"
    if kind == "undirected":
        return f"met {count} node{plural}"
    if is_source:
        return f"reached {count} target{plural}"
    return f"was reached by {count} source{plural}"


def usual_in_words(usual: float, experience: float) -> str:
    if usual > 0:
        return f"its usual high is {figure(usual)}"
    return "it usually has none" if experience else "it is new"
