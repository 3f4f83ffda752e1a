"""Where compiled code is kept.

numba's own cache cannot be read unless it can be written, and does not notice that a function in
another file has changed. This one does both.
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

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self | None:
        """The first folder that holds the code, or else the first that can take it."""
        digest, folders = _digest(function), list(_folders(Path(file)))
        for folder in folders:
            if digest in _digests_in(folder):
                return cls(folder, digest)
        for folder in folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return cls(folder, digest)
        return None

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return self._digest


@contextmanager
def our_locator() -> Iterator[None]:
    """For as short as can be, since the setting also holds for other users of numba."""
    theirs = _config.CACHE_LOCATOR_CLASSES
    _config.CACHE_LOCATOR_CLASSES = f"{__name__}.{Locator.__name__}"
    try:
        yield
    finally:
        _config.CACHE_LOCATOR_CLASSES = theirs


def _folders(source: Path) -> Iterator[Path]:
    if _config.CACHE_DIR:
        yield Path(_config.CACHE_DIR) / "graphtide"
        return
    yield source.parent / "__pycache__"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "graphtide"


def _digests_in(folder: Path) -> set[str]:
    """numba names an index `<module>.<function>-<digest>.<python>.nbi`."""
    try:
        names = [path.name for path in folder.iterdir() if path.suffix == ".nbi"]
    except OSError:
        return set()
    return {name.rpartition("-")[2].partition(".")[0] for name in names}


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
