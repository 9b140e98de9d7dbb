"""A worker process, which computes chunks for its parent and ends when the parent does.

The two exchange pickles over the worker's standard input and output:

    (the parcel, JAX's options, the board's file)  ->  why it cannot load the study, or ""
    (a chunk, the threads that it may use)         ->  the chunk's outcome, and so on for each chunk

The board is a few bytes that both have mapped. The worker notes each call there as it starts, so
the parent sees one that takes too long, and knows which row was running when the worker died. The
standard pools, and loky, tell neither, and give up all their workers when one dies.
"""

import mmap
import os
import pickle
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import IO, Any

import jax

from cgpy.runtime.cache import enable_cache, private_folder
from cgpy.studies.run.chunks import Chunk, Interruption, Outcome
from cgpy.studies.run.compute import compute
from cgpy.studies.run.parcel import CannotTravel, JaxOptions, Parcel, unpack
from cgpy.studies.stage import ROLES, Role

# The number of the call, its function's place in `_CALLED`, and its row or -1.
_BOARD = struct.Struct("qqq")
_CALLED = (None, *ROLES)
_SECONDS_BETWEEN_LOOKS = 0.05
# On a cluster, nobody ends the workers of a caller that was killed.
_MOST_IDLE_SECONDS = 600
_ENDED = object()
# Importing JAX makes millions of lasting objects, which the collector would scan over and over.
_START = f"import gc; gc.disable(); from {__name__} import serve; gc.freeze(); gc.enable(); serve()"


class WorkerProcess:
    """The parent's handle on a worker. One that has died is replaced for the next chunk."""

    def __init__(self, parcel: Parcel, options: JaxOptions) -> None:
        self._parcel = parcel
        self._options = options
        self._child: _Child | None = None
        self._is_stopped = False
        self._lock = Lock()

    def start(self) -> None:
        """Have a process ready with the study loaded, or raise `CannotTravel`."""
        # Twice, since the first may be killed for another's fault.
        for _ in range(2):
            with self._lock:
                if self._is_stopped:
                    raise CannotTravel("the run has stopped")
                if self._child is not None and self._child.is_alive():
                    return
                if self._child is not None:
                    self._child.end()
                try:
                    child = self._child = _Child()
                except OSError as error:
                    raise CannotTravel(f"no process can be started ({error})") from None
            reply = child.ask((self._parcel, self._options, child.board_file), timeout=None)
            child.remove_board_file()
            if reply == "":
                return
            child.end()
            if isinstance(reply, str):
                raise CannotTravel(reply)
        raise CannotTravel(f"as it was being loaded, {reply.reason}")

    def compute(self, chunk: Chunk, threads: int) -> Outcome | Interruption:
        """Have the worker compute a chunk, and wait for it."""
        self.start()
        assert self._child is not None
        return self._child.ask((chunk, threads), self._parcel.timeout)

    def stop(self) -> None:
        """End the process at once, whatever it is doing, and start no other."""
        with self._lock:
            self._is_stopped = True
            if self._child is not None:
                self._child.end()


class _Child:
    """One process, from its start to its end."""

    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="cgpy-", delete=False) as file:
            file.write(bytes(_BOARD.size))
            file.flush()
            self._board = mmap.mmap(file.fileno(), _BOARD.size)
        self.board_file = file.name
        # Modules are found where this process finds them, and (by -P) nowhere else.
        python_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": python_path},
            # Ctrl-C is for the parent alone to act on.
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._requests = self._process.stdin
        self._replies: SimpleQueue[Any] = SimpleQueue()
        self._has_ended = False
        Thread(target=_relay, args=(self._process.stdout, self._replies), daemon=True).start()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: object, timeout: float | None) -> Any:
        """The reply to a request, or an `Interruption`, after which the process has ended."""
        with suppress(OSError, ValueError):
            pickle.dump(request, self._requests)
            self._requests.flush()
        last_call, since = None, time.monotonic()
        while self.is_alive():
            with suppress(Empty):
                reply = self._replies.get(timeout=_SECONDS_BETWEEN_LOOKS)
                if reply is not _ENDED:
                    return reply
                # The pipe closes a moment before the process has its exit code.
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(timeout=5)
                break
            call, role, row = self._read_board()
            if call != last_call or role is None:
                last_call, since = call, time.monotonic()
            elif timeout is not None and time.monotonic() - since > timeout:
                self.end()
                return Interruption(f"timed out after {timeout:g} s", True, role, row)
        self.end()
        _, role, row = self._read_board()
        return Interruption(_cause_of_death(self._process.returncode), False, role, row)

    def end(self) -> None:
        """Kill the process, with any that a user's function has started."""
        if not self._has_ended and hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._has_ended = True
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._requests.close()
        self.remove_board_file()

    def remove_board_file(self) -> None:
        with suppress(OSError):
            os.unlink(self.board_file)

    def _read_board(self) -> tuple[int, Role | None, int | None]:
        call, role, row = _BOARD.unpack_from(self._board)
        return call, _CALLED[role], row if role and row >= 0 else None


def _relay(pipe: IO[bytes], queue: SimpleQueue[Any]) -> None:
    """Put each pickle from a pipe in a queue, and `_ENDED` when the pipe closes."""
    with pipe, suppress(Exception):
        while True:
            queue.put(pickle.load(pipe))
    queue.put(_ENDED)


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"its process died with exit code {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"its process died of {name}" + (", as when memory runs out" * (name == "SIGKILL"))


def _shared_cache(run_name: str) -> Path:
    """Where a run's workers on one machine share compiled code, unless JAX has a cache already."""
    return Path(tempfile.gettempdir(), f"cgpy-{run_name}")


def remove_shared_cache(run_name: str) -> None:
    """Delete the compiled code that was kept for one run."""
    shutil.rmtree(_shared_cache(run_name), ignore_errors=True)


def serve() -> None:
    """The worker's whole life: load the study, then compute chunks until the parent has gone."""
    # The pipes move to new descriptors, so that a user's `input` or `print` cannot get at them.
    # Standard input is then empty, and standard output goes to standard error.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # When memory runs out, Linux then kills a worker, and not the process that keeps the results.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")

    parcel, options, board_file = pickle.load(requests)
    with open(board_file, "r+b") as file:
        board = mmap.mmap(file.fileno(), _BOARD.size)
    calls = count(1)
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        # In a thread of its own, it sees the parent's pipe close even in the middle of a chunk.
        _relay(requests, inbox)
        remove_shared_cache(parcel.run_name)
        os._exit(0)

    def announce(role: Role | None, row: int | None) -> None:
        board[:] = _BOARD.pack(next(calls), _CALLED.index(role), -1 if row is None else row)

    def reply(answer: str | Outcome) -> None:
        sys.stdout.flush()
        with suppress(BrokenPipeError):
            pickle.dump(answer, replies)
            replies.flush()

    listener = Thread(target=listen, daemon=True)
    listener.start()
    _set_up_jax(options, parcel.run_name)
    try:
        job = unpack(parcel)
    except CannotTravel as error:
        reply(str(error))
    else:
        reply("")
        try:
            while (request := inbox.get(timeout=_MOST_IDLE_SECONDS)) is not _ENDED:
                chunk, threads = request
                reply(compute(job, chunk, threads, announce))
        except Empty:
            os._exit(0)
    listener.join()


def _set_up_jax(options: JaxOptions, run_name: str) -> None:
    """Take over the parent's options, and see that there is a cache for compiled code."""
    current = jax.config.values
    for name, value in options.items():
        if name in current and current[name] != value:
            jax.config.update(name, value)
    has_cache = options["jax_enable_compilation_cache"] and options["jax_compilation_cache_dir"]
    if not has_cache and (folder := private_folder(_shared_cache(run_name))):
        enable_cache(folder)
