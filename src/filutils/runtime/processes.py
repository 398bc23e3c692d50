"""A second process, for work that Python cannot do beside the engine in one.

`multiprocessing` would run the user's script again in it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
def meanwhile(job: Callable[[], object]) -> Iterator[None]:
    """Have a `job`, which must pickle, done by the end of the block.

    A waiting process does it beside the block. If there is none, or it fails, the job is done
    here, and raises its error here.
    """
    process = _WAITING.get()
    if process and process.stdin and process.poll() is None:
        try:
            with suppress(OSError):
                pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
            yield
            if process.wait() == 0:
                return
        finally:  # it must not go on writing after an error
            process.kill()
            process.wait()
    else:
        yield
    job()


if __name__ == "__main__":
    import gc

    gc.disable()
    import_module(sys.argv[1])
    pickle.load(sys.stdin.buffer)()
    os._exit(0)  # unloading the libraries takes a tenth of a second
