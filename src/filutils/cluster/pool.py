"""The workers: starting or reaching them, and giving each one job at a time. Dask is only here."""

from __future__ import annotations

import logging
import math
import os
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from filutils._version import __version__
from filutils.errors import FilutilsWarning, InputError
from filutils.reading.maps.memory import total_memory
from filutils.runtime.threads import available_cores

LIBRARIES = 600_000_000  # bytes that a worker needs before it reads a map
_USABLE = 0.9  # of a worker's limit; Dask ends the worker at 0.95
_LOOPBACK = "127.0.0.1"
_PATIENCE = 600.0  # seconds without any worker
# By worker. Jobs are sent to idle ones, but Dask repeats a dead worker's job wherever it likes.
_ONE_JOB: dict[str, threading.Lock] = {}


def room_within(memory: float) -> float:
    """Return the bytes that a worker that is limited to `memory` bytes has for an extraction."""
    return max(_USABLE * memory - LIBRARIES, 0)


def memory_for(needed: float) -> float:
    """Return the limit in bytes that a worker must have for a job of `needed` bytes."""
    return (needed + LIBRARIES) / _USABLE


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Batches and mosaics run on Dask, which is not installed. Install filutils with its "
            "cluster extra: pip install '.[cluster]' in the project's folder."
        ) from error
    return distributed


def _bytes(memory_limit: Any) -> int:
    _distributed()
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(memory_limit)
    except (ValueError, TypeError, AttributeError, OverflowError):
        size = 0
    if not room_within(size):
        raise InputError(
            f"memory_limit is {memory_limit!r}. Give each worker's memory with its unit, such as "
            f"4GB; the libraries alone take {LIBRARIES / 1e9:g} GB."
        )
    return size


@contextmanager
def local_cluster(
    processes: int = 1, threads: int = 1, memory_limit: int | str | None = None
) -> Iterator[Any]:
    """Start workers on this machine, and yield their `distributed.Client`.

    Every listener is bound to 127.0.0.1, and there is no dashboard. A worker that dies is replaced.

    Parameters
    ----------
    processes : int
        The number of worker processes.
    threads : int
        The threads of each.
    memory_limit : int or str, optional
        The memory of each, in bytes or as ``"4GB"``. By default an equal share of the machine's.
    """
    distributed = _distributed()
    import dask

    limit = (total_memory() or 0) // processes if memory_limit is None else _bytes(memory_limit)
    # A job's memory is not Dask's to spill, and a paused worker would never resume.
    config: dict[str, Any] = {
        f"distributed.worker.memory.{key}": False for key in ("target", "spill", "pause")
    }
    # Dask has malloc return every freed array to the system, which slows the engine down.
    config["distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"] = None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        for name in (*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"):
            stack.callback(_restore, name, os.environ.get(name))  # Dask sets them in this process
        scratch = tempfile.TemporaryDirectory(prefix="filutils-", ignore_cleanup_errors=True)
        try:
            cluster = distributed.LocalCluster(
                n_workers=processes,
                threads_per_worker=threads,
                processes=True,
                memory_limit=limit,
                host=_LOOPBACK,
                dashboard_address=None,
                # Without an address, the scheduler's status server would take port 8787.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                local_directory=stack.enter_context(scratch),
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise InputError(
                f"The worker processes did not start ({error}). Each imports the main script, so "
                'in a script, put the call under `if __name__ == "__main__":`.'
            ) from error
        stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


@dataclass(frozen=True)
class Outcome:
    """What a job returned, or else why it failed, and the warnings that it gave."""

    value: Any = None
    error: str = ""
    warnings: tuple[str, ...] = ()


def _attempt(function: Callable[[Any, int], Any], job: _Job) -> Outcome:
    """Run a job on a worker, with all of its threads."""
    worker = _distributed().get_worker()
    threads, alone = worker.state.nthreads, _ONE_JOB.setdefault(worker.address, threading.Lock())
    value, error = None, ""
    with alone, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FilutilsWarning)
        try:
            value = function(job.content, threads)
        except InputError as mistake:
            error = str(mistake)
        except Exception as fault:  # one job's fault must not end the others
            error = f"{type(fault).__name__}: {fault}"
    said = (str(each.message) for each in caught if each.category is FilutilsWarning)
    return Outcome(value, error, tuple(dict.fromkeys(said)))


class Pool:
    """The workers of a client. `memory` is the least of their limits, in bytes, or infinite."""

    def __init__(self, client: Any) -> None:
        self._client = client
        limits = [worker["memory_limit"] for worker in self._workers().values()]
        self.memory: float = min(filter(None, limits), default=math.inf)

    def _workers(self) -> dict[str, Any]:
        """Return the workers by address, once there is one."""
        client, deadline = self._client, time.monotonic() + _PATIENCE
        while True:
            workers = None
            with suppress(OSError, KeyError):
                if client.status == "running":
                    workers = client.scheduler_info(n_workers=-1)["workers"]
            if workers is None:
                raise InputError("The scheduler has gone. Start it and run the command again.")
            if workers:
                return workers
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler has had no worker for {_PATIENCE / 60:g} minutes. "
                    "Start some with `dask worker ADDRESS`, and run the command again."
                )
            time.sleep(0.2)

    def run(
        self, function: Callable[[Any, int], Any], jobs: Sequence[Any]
    ) -> Iterator[tuple[int, Outcome]]:
        """Call ``function(job, threads)`` for each job, and yield indices and outcomes as they end.

        A job may fill a worker's memory, so each goes to a worker that has none. Dask
        repeats the job of a worker that dies, so a job must be safe to run twice.
        """
        waiting = deque(range(len(jobs)))
        running: dict[Any, tuple[int, str | None]] = {}  # each job's index, and its chosen worker

        def submit(index: int, worker: str | None) -> None:
            where = {"workers": [worker], "allow_other_workers": True} if worker else {}
            future = self._client.submit(_attempt, function, _Job(jobs[index]), pure=False, **where)
            running[future] = index, worker

        try:
            while waiting or running:
                workers, keys = self._workers(), {future.key for future in running}
                busy = {name for name, own in self._client.processing().items() if keys & set(own)}
                for future, (index, worker) in list(running.items()):
                    if worker and worker not in workers and not future.done():
                        # Dask may never revive a job whose chosen worker has died.
                        self._client.cancel([future])
                        del running[future]
                        submit(index, None)
                # Left to itself, Dask deals jobs out in turn to 20 workers or more, busy or not.
                idle = set(workers) - busy - {worker for _, worker in running.values()}
                for worker in sorted(idle)[
                    : min(len(waiting), max(len(workers) - len(running), 0))
                ]:
                    submit(waiting.popleft(), worker)
                for _ in range(50):
                    if any(future.done() for future in running):
                        break
                    time.sleep(0.02)
                for future in [future for future in running if future.done()]:
                    yield running.pop(future)[0], _outcome(future)
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))


class _Job:
    """Hides a job from Dask, which would look through its containers and rebuild them."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except _distributed().KilledWorker:
        return Outcome(
            error="Every worker that tried it died, most likely for lack of memory. Give the "
            "workers more (--memory-limit), or use `filutils mosaic` with smaller tiles."
        )
    except Exception as fault:
        return Outcome(error=f"{type(fault).__name__}: {fault}")


@dataclass(frozen=True)
class Resources:
    """The workers that the user asked for. The fields are arguments of `batch` and `mosaic`."""

    scheduler: Any = None
    processes: int | None = None
    workers: int | None = None
    memory_limit: int | str | None = None

    def __post_init__(self) -> None:
        _distributed()
        if self.workers == -1:
            object.__setattr__(self, "workers", None)
        for name in ("processes", "workers", "memory_limit"):
            value = getattr(self, name)
            if value is None:
                continue
            if self.scheduler is not None:
                raise InputError(
                    f"{name} sets up a local cluster, and a scheduler was given too. Leave it "
                    "out, and set it where the scheduler's workers are started."
                )
            if name == "memory_limit":
                _bytes(value)
            elif not isinstance(value, Integral) or int(value) < 1:
                raise InputError(f"{name} is {value!r}. Give 1 or more, or leave it out.")

    def local(self, jobs: float, needed: float) -> tuple[int, int]:
        """Return how many processes suit `jobs` of up to `needed` bytes, and the limit of each."""
        total = total_memory() or int(memory_for(needed))
        limit = None if self.memory_limit is None else _bytes(self.memory_limit)
        fitting = max(total // (limit or memory_for(needed)), 1)
        count = self.processes or min(self.workers or available_cores(), fitting)
        count = int(min(count, jobs))
        return count, limit or total // count

    @contextmanager
    def pool(self, jobs: float, needed: float) -> Iterator[Pool]:
        """Yield the scheduler's workers, or else local ones that suit the jobs."""
        if self.scheduler is None:
            count, memory = self.local(jobs, needed)
            threads = max((self.workers or available_cores()) // count, 1)
            with local_cluster(count, threads, memory) as client:
                yield Pool(client)
            return
        with self._connected() as client:
            pool = Pool(client)
            _check_versions(client)
            yield pool

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        distributed = _distributed()
        if isinstance(self.scheduler, distributed.Client):
            yield self.scheduler
            return
        try:
            if isinstance(self.scheduler, str):  # a client hangs at exit on a malformed address
                distributed.comm.get_address_host_port(self.scheduler)
            client = distributed.Client(self.scheduler, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler} ({error}). Give the address that "
                "`dask scheduler` printed, or leave it out to work on this machine."
            ) from error
        with client:
            yield client


def _check_versions(client: Any) -> None:
    def version() -> str:  # local, so that it is sent whole to a worker without filutils
        try:
            return "filutils " + __import__("filutils").__version__
        except ImportError:
            return "no filutils"

    for address, found in client.run(version).items():
        if found != f"filutils {__version__}":
            raise InputError(
                f"The worker {address} has {found}, and this is filutils {__version__}. "
                "Install the same version on every worker."
            )
