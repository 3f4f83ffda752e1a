"""Where compiled code is kept: where numba keeps it, with two differences.

A cache that is filled need not be writable, as in an image. And it is stale once any source that a
kernel is made of has changed, and not only the kernel's own file.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import caching

_config: Any = numba.config


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        sources = _source_digest(sys.modules[function.__module__])
        described = repr((function.__qualname__, sources, _config.BOUNDSCHECK))
        self._digest = hashlib.sha256(described.encode()).hexdigest()[:16]

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return self._digest

    def ensure_cache_path(self) -> None:
        if not any(Path(self.get_cache_path()).glob(f"*-{self._digest}.*.nbi")):
            super().ensure_cache_path()


class Chosen(_Locator, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class BesideSource(_Locator, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class InHome(_Locator, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


@contextmanager
def our_locators() -> Iterator[None]:
    """Only while a kernel is made, since they would also serve other users of numba."""
    ours = ",".join(f"{__name__}.{each.__name__}" for each in (Chosen, BesideSource, InHome))
    theirs, _config.CACHE_LOCATOR_CLASSES = _config.CACHE_LOCATOR_CLASSES, ours
    try:
        yield
    finally:
        _config.CACHE_LOCATOR_CLASSES = theirs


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
