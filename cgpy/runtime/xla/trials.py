"""Whether a workaround works, found by trying it on the installed JAX.

The workarounds use parts of JAX and XLA that any release may change. Each is therefore tried once
in a process, on a tiny function, just before its first use. If that fails, cgpy computes the same
results without it, and says once that this is slower.
"""

import os
from collections.abc import Callable
from threading import RLock

import jax

from cgpy.errors import warn
from cgpy.runtime.xla.tracing import outside_any_trace

SWITCH = "CGPY_XLA_WORKAROUNDS"
"""With this environment variable at 0, every trial counts as failed."""

_lock = RLock()
_failures: list[str] = []


def tried_once(name: str, trial: Callable[[], bool]) -> Callable[[], bool]:
    """A function that says whether `trial` succeeds on the CPU. It runs the trial only once."""
    outcomes: list[bool] = []

    def works() -> bool:
        with _lock:
            if not outcomes:
                outcomes.append(_run(name, trial))
            return outcomes[0]

    return works


def _run(name: str, trial: Callable[[], bool]) -> bool:
    try:
        cpu, *_ = jax.local_devices(backend="cpu")
    except RuntimeError:
        # JAX was told to use an accelerator alone, where no workaround applies.
        return False
    if os.environ.get(SWITCH) == "0":
        cause = f"{SWITCH} is 0"
    else:
        cause = f"{name} does not work on JAX {jax.__version__}"
        try:
            with outside_any_trace(), jax.default_device(cpu):
                if trial():
                    return True
        except Exception as error:
            cause += f" ({type(error).__name__})"
    _failures.append(name)
    if len(_failures) == 1:
        warn(f"cgpy gives the same results but is slower on the CPU, since {cause}", RuntimeWarning)
    return False
