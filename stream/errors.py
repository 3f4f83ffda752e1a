"""The error that users are meant to read."""


class GraphtideError(Exception):
    """Something that the user can put right. The message is one line and names the cause.

    >>> import graphtide
    >>> try:
    ...     graphtide.Tracker(kind="cyclic")
    ... except GraphtideError as error:
    ...     print(str(error).split(":")[0])
    setting graph.kind
    """
