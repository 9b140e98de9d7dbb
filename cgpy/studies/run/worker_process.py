"""A worker process, which computes chunks for its parent and ends when the parent does.

The two exchange pickles over the worker's standard input and output:

    (JAX's options, the pickled design and seed)  ->  whether it could load them
    (a chunk, the threads that it may use)        ->  the chunk's outcome, and so on for each chunk
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any

import cloudpickle
import jax

from cgpy.studies.run.chunks import Chunk, Outcome
from cgpy.studies.run.compute import compute

_PlainOption = str | int | float | None


class WorkerDied(Exception):
    """The worker process ended before it replied."""


class WorkerProcess:
    """The parent's handle on a worker process.

    Unlike a process of a standard pool, it can die, or be stopped in the middle of a chunk, without
    harm to the other workers.
    """

    def __init__(self) -> None:
        # Modules are found where this process finds them, and (by -P) nowhere else.
        python_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": python_path},
            # Ctrl-C is for the parent alone to act on.
            start_new_session=True,
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._requests = self._process.stdin
        self._replies = self._process.stdout

    def load(self, pickled_study: bytes) -> bool:
        """Send the design and seed, with this process's JAX options. Say whether they loaded."""
        options = jax.config.values.items()
        plain_options = {name: value for name, value in options if isinstance(value, _PlainOption)}
        return self._exchange((plain_options, pickled_study))

    def compute(self, chunk: Chunk, threads: int) -> Outcome:
        """Have the worker compute a chunk, and wait for it."""
        return self._exchange((chunk, threads))

    def stop(self) -> None:
        """End the process at once, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, request: object) -> Any:
        try:
            pickle.dump(request, self._requests)
            self._requests.flush()
            return pickle.load(self._replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise WorkerDied from None


def serve() -> None:
    """The worker's whole life: load the study, then compute chunks until the parent has gone."""
    # The pipes move to new descriptors, so that a user's `input` or `print` cannot get at them.
    # Standard input is then empty, and standard output goes to standard error.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        # In a thread of its own, it sees the parent's pipe close even in the middle of a chunk.
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    def reply(answer: bool | Outcome) -> None:
        sys.stdout.flush()
        with suppress(BrokenPipeError):
            pickle.dump(answer, replies)
            replies.flush()

    Thread(target=listen, daemon=True).start()
    jax_options, pickled_study = inbox.get()
    try:
        _set_jax_options(jax_options)
        design, seed = cloudpickle.loads(pickled_study)
    except Exception:
        reply(False)
        return
    reply(True)
    while True:
        chunk, threads = inbox.get()
        reply(compute(design, seed, chunk, threads))


def _set_jax_options(options: dict[str, _PlainOption]) -> None:
    """Take over the parent's value of each option that exists here and differs."""
    current = jax.config.values
    for name, value in options.items():
        if name in current and current[name] != value:
            jax.config.update(name, value)
