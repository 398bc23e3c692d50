"""Sharing work among threads, without changing the result."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from filutils.errors import InputError

Item = TypeVar("Item")
Output = TypeVar("Output")


class _Batch:
    """The tasks of one call of `each`. `within` are the batches whose tasks made that call."""

    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function, self.items, self.outputs = function, items, [None] * len(items)
        self.within: tuple[_Batch, ...] = (*_WITHIN.get(), self)
        self.context = copy_context()
        self.begun = self.running = 0
        self.errors: dict[int, BaseException] = {}

    def call(self, index: int) -> None:
        _WITHIN.set(self.within)
        try:
            self.outputs[index] = self.function(self.items[index])
        except BaseException as error:  # `each` raises it again
            self.errors[index] = error


class _Team:
    """The threads of one run.

    An executor's caller would sit idle, and a task could not share out its own work. Here the
    caller works too, and a thread that has nothing left helps with the others' nested tasks.
    """

    def __init__(self, workers: int, check: Callable[[], None] | None) -> None:
        self.workers, self.check = workers, check
        self._open: list[_Batch] = []
        self._changed, self._ended = threading.Condition(), False
        self._threads = [
            threading.Thread(target=self._work, name="filutils", daemon=True)
            for _ in range(workers - 1)
        ]
        for thread in self._threads:
            thread.start()

    def _work(self, own: _Batch | None = None) -> None:
        """Run the tasks of `own` and those nested in them until it is done; or any, to the end."""
        with self._changed:
            while (own in self._open or own.running) if own else not self._ended:
                batch = next((b for b in self._open if own is None or own in b.within), None)
                if batch is None:
                    self._changed.wait()
                    continue
                index, batch.begun, batch.running = batch.begun, batch.begun + 1, batch.running + 1
                if batch.begun == len(batch.items):
                    self._open.remove(batch)
                self._changed.release()
                try:
                    batch.context.copy().run(batch.call, index)
                finally:
                    self._changed.acquire()
                    batch.running -= 1
                if batch.errors and batch in self._open:
                    self._open.remove(batch)
                if not batch.running:
                    self._changed.notify_all()
                del batch  # or a waiting thread would keep its images alive

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        batch = _Batch(function, items)
        with self._changed:
            self._open.append(batch)
            self._changed.notify_all()
        self._work(batch)
        batch.within = ()  # a cycle would keep the images until the next collection
        if batch.errors:
            raise batch.errors[min(batch.errors)]
        return batch.outputs

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()


_TEAM: ContextVar[_Team | None] = ContextVar("filutils_team", default=None)
_WITHIN: ContextVar[tuple[_Batch, ...]] = ContextVar("filutils_batches", default=())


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
    team = _Team(workers, check)
    token = _TEAM.set(team)
    try:
        yield
    finally:
        _TEAM.reset(token)
        team.end()


def threads() -> int:
    """Return the number of threads of the current run."""
    team = _TEAM.get()
    return team.workers if team else 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager:
    """Keep matrix products on the thread that asks: on small ones, more threads only wait."""
    return _libraries().limit(limits=1, user_api="blas")


def each(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Return ``[function(item) for item in items]``, computed on the run's threads."""
    team, items = _TEAM.get(), list(items)

    def task(item: Item) -> Output:
        if team and team.check:
            team.check()
        return function(item)

    if team and team.workers > 1 and len(items) > 1:
        return team.map(task, items)
    return [task(item) for item in items]


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """Return the value of each job, computed side by side."""
    return each(lambda job: job(), jobs)


def in_parts(function: Callable[..., None], count: int, *arguments: Any, least: int = 64) -> None:
    """Call ``function(start, stop, *arguments)`` over parts of ``range(count)``."""
    if (parts := min(threads(), count // least)) < 2:
        return function(0, count, *arguments)
    bounds = [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    each(lambda pair: function(*pair, *arguments), bounds)
