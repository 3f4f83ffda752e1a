"""Mathematics on arrays. Nothing here reads a clock, a socket, or a file other than its code."""
