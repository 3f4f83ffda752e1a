"""Counts as people say them. `stream` has its own, as neither may import the other."""


def counted(number: int, thing: str) -> str:
    """
    >>> counted(1, "edge"), counted(0, "edge"), counted(2_000, "edge")
    ('1 edge', '0 edges', '2,000 edges')
    """
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
