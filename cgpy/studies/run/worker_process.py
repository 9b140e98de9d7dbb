"""A process that computes chunks for the one that started it, and ends when that one does."""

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

from cgpy.studies.run.compute import compute


class Lost(Exception):
    """The process has ended."""


class Helper:
    """Unlike a member of a pool, it can die, or be stopped in mid-chunk, without harm to others."""

    def __init__(self) -> None:
        # Modules are found where this process finds them, and nowhere else.
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            # Ctrl-C is for the parent alone to act on.
            start_new_session=True,
        )

    def load(self, study: bytes) -> bool:
        """Whether the process could take up the pickled design and seed."""
        plain = str | int | float | None
        options = {name: v for name, v in jax.config.values.items() if isinstance(v, plain)}
        return self.ask(options, study)

    def ask(self, *message: Any) -> Any:
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise Lost from None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    # The pipes move aside, so that a user's `print` cannot get into them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    def reply(answer: Any) -> None:
        sys.stdout.flush()
        with suppress(BrokenPipeError):
            pickle.dump(answer, replies)
            replies.flush()

    Thread(target=listen, daemon=True).start()
    options, study = inbox.get()
    try:
        own = jax.config.values
        for name, value in options.items():
            if own.get(name, value) != value:
                jax.config.update(name, value)
        design, seed = cloudpickle.loads(study)
    except Exception:
        reply(False)
        return
    reply(True)
    while True:
        reply(compute(design, seed, *inbox.get()))
