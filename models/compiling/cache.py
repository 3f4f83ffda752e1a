"""Where compiled code is kept.

numba's own cache cannot be read unless it can be written, does not notice that a function in
another file has changed, and hands damaged code to LLVM, which aborts. This one mends all three.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import llvmlite.binding as llvm
import numba

_config: Any = numba.config


class Locator:
    """What numba asks about the cached code of one function."""

    def __init__(self, folder: Path, digest: str) -> None:
        self._folder = folder
        self._digest = digest
        self._seal = folder / f"{digest}.sha256"

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self | None:
        """The first folder that holds the code, or else the first that can take it."""
        digest, folders = _digest(function), list(_folders(Path(file)))
        for folder in folders:
            if (locator := cls(folder, digest)).is_sealed():
                return locator
        for folder in folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                for damaged in (locator := cls(folder, digest))._files():
                    damaged.unlink(missing_ok=True)
                return locator
        return None

    def seal(self) -> None:
        """Note the checksum of what numba has written."""
        self._seal.write_bytes(self._checksum())

    def is_sealed(self) -> bool:
        try:
            return self._seal.read_bytes() == self._checksum() != b""
        except OSError:
            return False

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return self._digest

    def _files(self) -> list[Path]:
        """numba's index and code, which it names after the function and the disambiguator."""
        return sorted(self._folder.glob(f"*-{self._digest}.*.nb[ic]"))

    def _checksum(self) -> bytes:
        return b"".join(hashlib.sha256(file.read_bytes()).digest() for file in self._files())


def seal(function: Callable[..., Any], folder: str) -> None:
    Locator(Path(folder), _digest(function)).seal()


@contextmanager
def our_settings() -> Iterator[None]:
    """Only while a kernel is made, since they also hold for other users of numba."""
    theirs = _config.CACHE_LOCATOR_CLASSES, _config.DISABLE_JIT
    _config.CACHE_LOCATOR_CLASSES, _config.DISABLE_JIT = f"{__name__}.{Locator.__name__}", False
    try:
        yield
    finally:
        _config.CACHE_LOCATOR_CLASSES, _config.DISABLE_JIT = theirs


def _folders(source: Path) -> Iterator[Path]:
    if _config.CACHE_DIR:
        yield Path(_config.CACHE_DIR) / "graphtide"
        return
    yield source.parent / "__pycache__"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "graphtide"


def _digest(function: Callable[..., Any]) -> str:
    """Of all that the machine code depends on."""
    sources = _source_digest(sys.modules[function.__module__])
    described = repr((function.__qualname__, sources, _toolchain()))
    return hashlib.sha256(described.encode()).hexdigest()[:16]


@cache
def _toolchain() -> tuple[object, ...]:
    if _config.CPU_NAME:
        processor = _config.CPU_NAME, _config.CPU_FEATURES
    else:
        processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return sys.version_info[:2], numba.__version__, _config.BOUNDSCHECK, *processor


@cache
def _source_digest(module: ModuleType) -> str:
    """Of a module, and of those of its package from which it takes functions or classes."""
    package = module.__name__.partition(".")[0]
    found, unread = {module.__name__: module}, [module]
    while unread:
        for value in vars(unread.pop()).values():
            if inspect.isfunction(value) or inspect.isclass(value):
                name = value.__module__
                if name.partition(".")[0] == package and name not in found:
                    found[name] = sys.modules[name]
                    unread.append(found[name])
    sources = (Path(inspect.getfile(found[name])).read_bytes() for name in sorted(found))
    return hashlib.sha256(b"\0".join(sources)).hexdigest()
