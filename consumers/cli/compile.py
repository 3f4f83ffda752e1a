import typer


def compile() -> None:
    """Compile the inner loops now, as when building an image, so that no start has to."""
    import graphtide.consumers.service.worker  # noqa: F401  (it imports every kernel)
    from graphtide.models.compiling import compile_kernels

    typer.echo(f"{compile_kernels()} kernels are ready.")
