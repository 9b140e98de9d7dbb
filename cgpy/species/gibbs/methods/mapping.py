"""A kernel of one sample, run with the kind of sum over j that the sample needs.

Most samples need only the sum over one peak. The sum over the whole range costs over ten times as
much, so it is separate compiled code, which only the samples that need it run.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.xla.tracing import is_traced
from cgpy.species.gibbs.model import Model
from cgpy.species.questions import for_each_sample


def map_samples(
    kernel: Callable[..., PyTree],
    rows: PyTree,
    model: Model,
    *shared: PyTree,
    progress: ProgressCallback = no_progress,
    rows_per_call: int = 1,
) -> Any:
    """`kernel(row, model, *shared)` for each row, whose first item is a sample's `Statistics`."""
    whole_range = model.needs_whole_range(rows[0].sizes)
    parts = []
    done = 0
    for kind in np.unique(whole_range).tolist() or [False]:
        chosen = whole_range == kind

        def report(rows_done: int, _: int, done_before: int = done) -> None:
            progress(done_before + rows_done, len(whole_range))

        part = rows if chosen.all() else take(rows, chosen)
        arguments = model.with_whole_range(kind), *shared
        parts.append(
            for_each_sample(kernel, part, *arguments, progress=report, rows_per_call=rows_per_call)
        )
        done += int(chosen.sum())
    if len(parts) == 1:
        return parts[0]
    original_order = np.argsort(np.argsort(whole_range, kind="stable"))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[original_order], *parts)


def take(rows: PyTree, chosen: np.ndarray | slice) -> Any:
    """Some of the rows of every array."""
    return jax.tree.map(lambda leaf: leaf[chosen], rows)


def with_its_sum(
    kernel: Callable[[PyTree, Model], PyTree],
    row: PyTree,
    model: Model,
    whole_range: Bool[Array, ""] | np.ndarray,
) -> Any:
    """`kernel(row, model)` inside a user's program, where the choice of the sum may be traced."""
    if not is_traced(whole_range):
        return kernel(row, model.with_whole_range(bool(whole_range)))

    def over_the_whole_range(step: Int[Array, ""], _: PyTree) -> PyTree:
        # The step is 0. If nothing depended on it, XLA would do the work before the loop, always.
        tied = jax.tree.map(lambda leaf: leaf + step.astype(jnp.result_type(leaf)), row)
        return kernel(tied, model.with_whole_range(True))

    # A loop of one step or none. Under `vmap`, a `cond` would run even if no sample needed it.
    steps = jnp.asarray(whole_range, int)
    return lax.fori_loop(0, steps, over_the_whole_range, kernel(row, model.with_whole_range(False)))
