"""Compiling the inner loops with numba, and saying so when that makes a user wait."""

from __future__ import annotations

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Every fast-math liberty but assuming that there are no NaNs or infinities.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_ON_COMPILING: ContextVar[Callable[[], None] | None] = ContextVar("filutils_notice", default=None)


class _Cache(FunctionCache):
    """numba's cache, which only saves time: a full disk or a damaged file must not stop a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would import all of its compiler here, which costs a tenth of a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling raises any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it wherever one can write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It needs no wrapper for Python, and no cache."""
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


class _Watcher(event.Listener):
    """Hears of each compilation, which numba makes one at a time."""

    def __init__(self) -> None:
        self._depth, self._collecting = 0, False

    def on_start(self, started: Any) -> None:
        if (notice := _ON_COMPILING.get()) is None:
            return
        if not self._depth:
            notice()
            # The compiler makes millions of objects, and collecting them takes a tenth of its time.
            self._collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        if _ON_COMPILING.get() and self._depth:
            self._depth -= 1
            if not self._depth and self._collecting:
                gc.enable()


class _Uninterrupted(event.Listener):
    """Holds back Ctrl-C while LLVM runs, whose callbacks would lose it and then fail."""

    def __init__(self) -> None:
        self._depth, self._pressed = 0, False
        self._handler: Any = None

    def on_start(self, started: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth += 1
            if self._depth == 1 and _ON_COMPILING.get() and signal.getsignal(signal.SIGINT):
                self._handler = signal.signal(signal.SIGINT, self._hold)

    def _hold(self, *_: Any) -> None:
        self._pressed = True

    def on_end(self, ended: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth -= 1
            if not self._depth and self._handler:
                signal.signal(signal.SIGINT, self._handler)
                pressed, self._pressed, self._handler = self._pressed, False, None
                if pressed:
                    signal.raise_signal(signal.SIGINT)


event.register("numba:compile", _Watcher())
event.register("numba:compiler_lock", _Uninterrupted())


@contextmanager
def when_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` whenever a kernel that is used inside has to be compiled."""
    token = _ON_COMPILING.set(notice)
    try:
        yield
    finally:
        _ON_COMPILING.reset(token)
