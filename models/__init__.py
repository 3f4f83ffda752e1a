"""Mathematics on arrays. Nothing here reads a clock, a file or a socket."""
