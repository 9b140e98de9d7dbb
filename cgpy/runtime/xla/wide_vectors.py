"""Compilation for a CPU's widest vector registers. By default XLA leaves AVX-512 unused."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np

from cgpy.runtime.xla.trials import tried_once

_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def _option_is_known() -> bool:
    return bool(jax.jit(lambda x: x, compiler_options=_OPTIONS)(np.float32(1)) == 1)


can_widen_vectors = tried_once("XLA's option for wide vectors", _option_is_known)


def jit_with_wide_vectors(function: Callable[..., object]) -> Callable[..., Any]:
    """`jax.jit(function)`, with the option if this XLA knows it."""
    return _JitAtFirstUse(function)


class _JitAtFirstUse:
    """Puts off the trial of the option, since importing cgpy must compile nothing."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    @cached_property
    def _jitted(self) -> Callable[..., object]:
        return jax.jit(self._function, compiler_options=_OPTIONS if can_widen_vectors() else None)

    def __call__(self, *arguments: object) -> object:
        return self._jitted(*arguments)

    def __getattr__(self, name: str) -> Any:
        """Those of the jitted function, such as `lower`."""
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._jitted, name)
