"""Kernels: small loops over arrays, written in Python and compiled by numba on first use."""

from graphtide.models.compiling.kernels import (
    allocating_kernel,
    before_compiling,
    compile_kernels,
    kernel,
    subroutine,
)
from graphtide.models.compiling.signatures import Matrix, Written

__all__ = [
    "Matrix",
    "Written",
    "allocating_kernel",
    "before_compiling",
    "compile_kernels",
    "kernel",
    "subroutine",
]
