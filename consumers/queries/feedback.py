"""The parameters by which a user steers a walk."""

from typing import Annotated

from pydantic import Field

from graphtide.consumers.queries.lists import Nodes

Liked = Annotated[Nodes, Field(max_length=20, description="Lean toward this node.")]
Disliked = Annotated[Nodes, Field(max_length=20, description="Lean away from this node.")]
Neighbourhood = Annotated[
    int, Field(ge=1, le=20, description="How many of its nearest nodes a dislike holds back.")
]
