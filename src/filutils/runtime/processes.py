"""A second process, for work that Python cannot do beside the engine in one.

`multiprocessing` would run the user's script again in it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module

_WAITING: ContextVar[subprocess.Popen | None] = ContextVar("filutils_process", default=None)


@contextmanager
def python_process(*arguments: str) -> Iterator[subprocess.Popen | None]:
    """Run ``python -m`` in silence until the block ends. Yield None if it cannot be started."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    process = None
    with suppress(OSError, TypeError):
        if not hasattr(sys, "frozen"):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield process
    finally:
        if process:
            process.kill()
            process.communicate()


@contextmanager
def importing_ahead(module: str) -> Iterator[None]:
    """Let a second process import `module`, and then wait for one call of `meanwhile`."""
    with python_process(__name__, module) as process:
        token = _WAITING.set(process)
        try:
            yield
        finally:
            _WAITING.reset(token)


@contextmanager
def meanwhile(*jobs: Callable[[], object]) -> Iterator[None]:
    """Have the `jobs`, which must pickle, done by the end of the block.

    A waiting process does them beside it. If there is none, or it fails, they are done here, and
    raise their errors here.
    """
    process = _WAITING.get()
    with ExitStack() as stack:
        if process and process.stdin and process.poll() is None:
            stack.callback(process.wait)
            stack.callback(process.kill)  # it must not go on writing after an error
            with suppress(OSError):
                pickle.dump(jobs, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
            yield
            jobs = jobs if process.wait() else ()
        else:
            yield
    for job in jobs:
        job()


if __name__ == "__main__":
    import gc

    gc.disable()
    import_module(sys.argv[1])
    for task in pickle.load(sys.stdin.buffer):
        task()
    os._exit(0)  # unloading the libraries takes a tenth of a second
