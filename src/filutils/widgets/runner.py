"""One job at a time, off the GUI's thread."""

from __future__ import annotations

import queue
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from filutils.errors import Cancelled


@dataclass(eq=False)
class Job:
    """`work` runs on the runner's thread; `done` or `failed` gets its outcome on the GUI's."""

    kind: str
    work: Callable[[Job], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    cancelled: bool = field(default=False, init=False)

    def is_set(self) -> bool:
        """Return whether to stop, as `threading.Event` does. Python's exit stops every job."""
        return self.cancelled or not threading.main_thread().is_alive()


class Runner:
    """Runs jobs in order. All but `post` is called on the GUI's thread.

    Parameters
    ----------
    wake : callable
        Called on any thread. It must have the GUI's thread call `deliver` soon.
    idle : callable
        Called when the last job has ended.
    """

    def __init__(self, wake: Callable[[], None], idle: Callable[[], None]) -> None:
        self._wake, self._idle = wake, idle
        self._waiting: deque[Job] = deque()
        self._running: Job | None = None
        self._mail: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._running is not None

    def submit(self, job: Job) -> None:
        """Queue `job` in place of waiting ones of its kind, so that a slider cannot lag behind."""
        self._waiting = deque(old for old in self._waiting if old.kind != job.kind)
        self.append(job)

    def append(self, job: Job) -> None:
        """Queue `job` behind all others."""
        self._waiting.append(job)
        self._start_next()

    def cancel(self, *kinds: str) -> bool:
        """Drop the jobs of `kinds`, and return whether there were any."""
        jobs = [job for job in (self._running, *self._waiting) if job and job.kind in kinds]
        for job in jobs:
            job.cancelled = True  # one that is running stops at its next check
        self._waiting = deque(job for job in self._waiting if not job.cancelled)
        return bool(jobs)

    def post(self, call: Callable[[], None]) -> None:
        """Have `call` made on the GUI's thread."""
        self._mail.put(call)
        self._wake()

    def deliver(self) -> None:
        """Make the calls that were posted."""
        while not self._mail.empty():
            self._mail.get()()

    def wait(self) -> None:
        """Block until every job has ended and its output is delivered."""
        while self.busy:
            self._mail.get()()

    def _start_next(self) -> None:
        if self._running is None and self._waiting:
            self._running = self._waiting.popleft()
            threading.Thread(target=self._work, args=[self._running], name="filutils-job").start()

    def _work(self, job: Job) -> None:
        report: Callable[[], None] | None = None
        try:
            report = partial(job.done, job.work(job))
        except Cancelled:
            pass
        except Exception as error:
            report = partial(job.failed, error)
        if threading.main_thread().is_alive():
            self.post(partial(self._finish, job, report))

    def _finish(self, job: Job, report: Callable[[], None] | None) -> None:
        try:
            if report and not job.cancelled:
                report()
        finally:
            self._running = None
            self._start_next()
            if not self.busy:
                self._idle()
