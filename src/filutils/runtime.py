"""Compiling kernels, and sharing work among threads without changing the result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba

from filutils.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")

# Every fast-math liberty but assuming that there are no NaNs or infinities.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it wherever one can write."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


class _Run:
    def __init__(self, workers: int, check: Callable[[], None] | None) -> None:
        self.workers = workers
        self.check = check
        self.pool = ThreadPoolExecutor(workers, "filutils") if workers > 1 else None


# Pool threads do not inherit this, so nested calls run in place and cannot deadlock.
_RUN: ContextVar[_Run | None] = ContextVar("filutils_run", default=None)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def running(workers: int | None = None, check: Callable[[], None] | None = None) -> Iterator[None]:
    """Let the stages called inside use `workers` threads, and call `check` between tasks."""
    if workers is None or workers == -1:
        workers = available_cores()
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers is {workers!r}. Give 1 or more, or leave it out for all cores.")
    run = _Run(workers, check)
    token = _RUN.set(run)
    try:
        yield
    finally:
        _RUN.reset(token)
        if run.pool:
            run.pool.shutdown(cancel_futures=True)


def threads() -> int:
    """Return the number of threads of the current run."""
    run = _RUN.get()
    return run.workers if run else 1


def each(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Return ``[function(item) for item in items]``, computed on the run's threads."""
    run, items = _RUN.get(), list(items)
    if run and run.check:
        run.check()
    if run and run.pool and len(items) > 1:
        return list(run.pool.map(function, items))
    return [function(item) for item in items]


def in_parts(function: Callable[..., None], count: int, *arguments: Any, least: int = 64) -> None:
    """Call ``function(start, stop, *arguments)`` over parts of ``range(count)``."""
    parts = max(min(threads(), count // least), 1)
    bounds = [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    each(lambda pair: function(*pair, *arguments), bounds)
