"""The decorators. numba is imported only when a kernel is first called.

There is no fast-math, so sums keep their order and results are the same on every processor.
With NUMBA_DISABLE_JIT=1 kernels run as the Python that they are, for debuggers and coverage.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from pickle import UnpicklingError
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from graphtide.models.compiling.signatures import argument_types

_Function = TypeVar("_Function", bound=Callable[..., Any])

# With numpy's model of errors, dividing by zero gives an infinity, and costs no branch.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

_kernels: list["_Kernel"] = []
_setups: list[Callable[[], None]] = []
_outcomes: Counter[str] = Counter()
_compiling = threading.RLock()

logger = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """A function that runs compiled and without the GIL. Pass its arguments by position.

    It may call subroutines, but not other kernels. A constant is compiled in, and the cache sees
    it change only in the kernel's own file or in one that it takes a subroutine from.

    It makes no array, so numba need not count references, which can take most of a loop's time.
    """
    return cast(_Function, _Kernel(function, allocates=False))


def allocating_kernel(function: _Function) -> _Function:
    """A kernel that may make arrays."""
    return cast(_Function, _Kernel(function, allocates=True))


def subroutine(function: _Function) -> _Function:
    """A function that kernels may call. Called from Python, it runs as the Python that it is."""
    before_compiling(partial(_register, function))
    return function


def before_compiling(setup: Callable[[], None]) -> None:
    """For what needs numba, so that importing a module does not load it."""
    _setups.append(setup)


class Prepared(NamedTuple):
    kernels: int
    compiled: int  # the others came from the cache
    uncached: int  # that the next start must compile again


def compile_kernels(stop: threading.Event | None = None) -> Prepared:
    """Make ready the kernels of all modules imported so far."""
    for each in _kernels:
        if not (stop and stop.is_set()):
            each.prepare()
    return Prepared(len(_kernels), _outcomes["compiled"], _outcomes["uncached"])


class _Kernel:
    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        update_wrapper(self, function)
        _kernels.append(self)
        self._function, self._allocates = function, allocates
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.prepare())(*arguments)

    def prepare(self) -> Callable[..., Any]:
        with _compiling:
            if self._compiled is None:
                self._compiled = _compile(self._function, self._allocates)
            return self._compiled


def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(function)


def _compile(function: Callable[..., Any], allocates: bool) -> Callable[..., Any]:
    import numba
    from numba.core import event

    from graphtide.models.compiling.cache import our_locators

    if cast(Any, numba.config).DISABLE_JIT:
        return partial(_interpreted, function)

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, event: Any) -> None:
            _say_once("Compiling the inner loops. This takes about half a minute, and only once.")

        def on_end(self, event: Any) -> None:
            pass

    while _setups:
        _setups.pop()()
    signature, options = argument_types(function), _OPTIONS | {"nogil": True, "_nrt": allocates}
    with our_locators(), event.install_listener("numba:compile", Announcer()):
        compiled: Any = numba.njit(**options)(function)
        try:
            compiled.enable_caching()  # a RuntimeError if no folder will do
            compiled.compile(signature)
            _outcomes["compiled"] += bool(compiled.stats.cache_misses)
        except (RuntimeError, OSError, EOFError, UnpicklingError):
            _outcomes["uncached"] += 1
            _say_once(
                "The cache of compiled code cannot be used, so every start compiles. "
                "Set NUMBA_CACHE_DIR to an empty folder that can be written."
            )
            if not compiled.signatures:
                compiled = numba.njit(**options)(function)
                compiled.compile(signature)
    compiled.disable_compile()  # an argument of another type is an error, not a pause
    return cast(Callable[..., Any], compiled)


def _interpreted(function: Callable[..., Any], *arguments: Any) -> Any:
    """As when it is compiled, integers wrap around in silence, and results are Python's own."""

    def plain(result: Any) -> Any:
        if type(result) is tuple:
            return tuple(map(plain, result))
        return result.item() if isinstance(result, np.generic) else result

    with np.errstate(all="ignore"):
        return plain(function(*arguments))


@cache
def _say_once(message: str) -> None:
    logger.warning(message)
