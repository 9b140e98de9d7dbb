"""What cgpy needs to know of JAX's tracing, which JAX does not offer among its stable names."""

from contextlib import AbstractContextManager

import jax


def is_traced(*trees: object) -> bool:
    """Whether any leaf is a value under the caller's `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def outside_any_trace() -> AbstractContextManager[object]:
    """A context in which concrete values are computed at once, even under a caller's `jit`."""
    # JAX's stable equivalent also folds constants inside cgpy's own kernels, which is slower.
    return getattr(jax.core, "eval_context", jax.ensure_compile_time_eval)()


def reopen_compilation_cache() -> None:
    """Make JAX read its cache's settings again; by itself it reads them only once."""
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.reset_cache()
