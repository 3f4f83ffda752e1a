import typer

from graphtide.stream.errors import GraphtideError


def compile() -> None:
    """Compile the inner loops now, as when building an image, so that no start has to."""
    import graphtide.consumers.queries
    import graphtide.consumers.service.worker  # noqa: F401  (these import every kernel)
    from graphtide.models.compiling import compile_kernels

    prepared = compile_kernels()
    if prepared.uncached:
        raise GraphtideError(f"could not cache {prepared.uncached} of {prepared.kernels} kernels")
    typer.echo(f"{prepared.kernels} kernels are ready.")
