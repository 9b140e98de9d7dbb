"""An error, in place of a hang, in a process that was forked after JAX had started.

A fork copies JAX's state but none of its threads, so the child's first computation would wait for
them forever.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

_CURE = (
    "this process was forked from one that had already used JAX, and would hang. Start workers "
    'with multiprocessing.get_context("spawn"), as in get_context("spawn").Pool() or '
    'ProcessPoolExecutor(mp_context=get_context("spawn")); or give cgpy the whole batch, or a '
    "Study, which use every core"
)


def refuse_forked_process() -> None:
    """Raise `RuntimeError` if JAX cannot compute in this process."""
    if _is_forked:
        raise RuntimeError(_CURE)


def _jax_has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    # Its own function for this takes a lock, which a thread that was not copied may hold.
    return bool(getattr(bridge, "_backends", None))


def _was_forked_before_import() -> bool:
    """Whether this is a worker of `multiprocessing` in which JAX lacks its threads (on Linux)."""
    multiprocessing = sys.modules.get("multiprocessing")
    if not (multiprocessing and multiprocessing.parent_process() and _jax_has_started()):
        return False
    if multiprocessing.get_start_method(allow_none=True) == "spawn":
        return False
    names = []
    for file in Path("/proc/self/task").glob("*/comm"):
        # A thread can end meanwhile.
        with suppress(OSError):
            names.append(file.read_bytes())
    return bool(names) and not any(b"XLA" in name for name in names)


def _note_fork() -> None:
    global _is_forked
    _is_forked = _jax_has_started()


_is_forked = _was_forked_before_import()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
