"""One kernel over many rows: a thread for each core on the CPU, `vmap` on accelerators."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Event, current_thread, main_thread
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from cgpy.runtime.host.limits import usable_cores
from cgpy.runtime.padding import ceiling_division, pad_rows, padded_size
from cgpy.runtime.placement import chosen_devices, current_devices, row_sharding, use_device
from cgpy.runtime.precision import in_float64
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.xla.wide_vectors import jit_with_wide_vectors

Item = TypeVar("Item")
Result = TypeVar("Result")

_ROWS_PER_DEVICE = 1024
_forced_vmap: ContextVar[bool] = ContextVar("forced_vmap", default=False)
_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_cancelled: ContextVar[Event | None] = ContextVar("cancelled", default=None)


def vectorized() -> bool:
    """Whether rows run side by side under `vmap`, rather than one after another."""
    return _forced_vmap.get() or current_devices()[0].platform != "cpu"


@contextmanager
def _setting(variable: ContextVar[Item], value: Item) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def use_vmap() -> AbstractContextManager[None]:
    """A context in which the CPU takes the accelerators' path."""
    return _setting(_forced_vmap, True)


def use_threads(count: int) -> AbstractContextManager[None]:
    """A context in which work is spread over at most `count` threads."""
    return _setting(_thread_limit, count)


def thread_count() -> int:
    """The limit in force, or else the cores that this process may use."""
    return _thread_limit.get() or usable_cores()


def thread_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    progress: ProgressCallback = no_progress,
) -> list[Result]:
    """`function` of each item, in float64, on a thread for each core; results keep their order.

    Python's main thread only waits for the others, so Ctrl-C reaches it at once, even while XLA
    compiles. The calls that are under way then end in the background, and no others begin.
    """
    items = list(items)
    workers = min(thread_count(), len(items))
    # Workers that already fill the cores must not each start threads of their own.
    threads_each = 1 if workers > 1 else thread_count()
    devices = chosen_devices()
    cancelled = _cancelled.get() or Event()
    context = copy_context()

    def work(item: Item) -> Result:
        if cancelled.is_set():
            raise CancelledError
        # A new thread inherits neither JAX's precision nor its default device.
        with (
            in_float64(),
            use_device(devices),
            use_threads(threads_each),
            _setting(_cancelled, cancelled),
        ):
            return function(item)

    def collect(results: Iterable[Result]) -> list[Result]:
        done: list[Result] = []
        for result in results:
            done.append(result)
            progress(len(done), len(items))
        return done

    def work_through_all() -> list[Result]:
        return collect(map(work, items))

    if not items or (workers == 1 and current_thread() is not main_thread()):
        return work_through_all()
    pool = ThreadPoolExecutor(workers)
    try:
        if workers == 1:
            # As one task, so that the two threads do not take turns for every item.
            return _awaited(pool.submit(context.run, work_through_all))
        futures = [pool.submit(context.copy().run, work, item) for item in items]
        return collect(map(_awaited, futures))
    except KeyboardInterrupt:
        cancelled.set()
        raise
    finally:
        pool.shutdown(wait=not cancelled.is_set(), cancel_futures=True)


def _awaited(future: Future[Result]) -> Result:
    """Its result. Once Polars is imported, Ctrl-C no longer ends a wait that has no time limit."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


def map_rows(
    kernel: Callable[..., PyTree],
    rows: PyTree,
    *shared: PyTree,
    progress: ProgressCallback = no_progress,
    rows_per_call: int = 1,
) -> Any:
    """`kernel(row, *shared)` along the first axis of the pytree `rows`, stacked as NumPy arrays.

    The kernel is compiled once for each shape, so pass a function that lasts, not a new closure.
    Static options travel in the pytrees' structure. For a kernel that takes less than a
    millisecond, `rows_per_call` lets the CPU loop over several rows without returning to Python.
    """
    rows = jax.tree.map(np.asarray, rows)
    if vectorized():
        return _map_on_devices(kernel, rows, shared, progress)
    # Flattening a prior takes longer than a small call, so it is done once, here.
    leaves = jax.tree.leaves(rows)
    shared_leaves = jax.tree.leaves(shared)
    compiled = in_turn(kernel, jax.tree.structure((rows, shared)))
    count = len(leaves[0])

    def one_call(start: int) -> PyTree:
        used = min(rows_per_call, count - start)
        chunk = [pad_rows(leaf[start : start + used], rows_per_call) for leaf in leaves]
        results = compiled(chunk, shared_leaves, np.int32(used))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:used], results)

    def report(calls_done: int, calls: int) -> None:
        progress(min(calls_done * rows_per_call, count), count)

    results = thread_map(one_call, range(0, count, rows_per_call), report)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


@cache
def in_turn(kernel: Callable[..., PyTree], structure: PyTreeDef) -> Callable[..., PyTree]:
    """The jitted form of `kernel(row, *shared)` that a CPU runs: the `used` rows, one by one."""

    def run(leaves: list[Array], shared_leaves: list[Array], used: Array) -> PyTree:
        rows, shared = jax.tree.unflatten(structure, leaves + shared_leaves)
        return map_first(lambda row: kernel(row, *shared), rows, used)

    run.__name__ = getattr(kernel, "__name__", "kernel")
    return jit_with_wide_vectors(run)


def map_first(function: Callable[[PyTree], PyTree], rows: PyTree, used: Array | int) -> PyTree:
    """`lax.map` that stops after `used` rows, so that padding costs nothing. The others give 0."""
    capacity = len(jax.tree.leaves(rows)[0])

    # Jitted, so that finding the shapes of its results does not trace it a second time.
    @jax.jit
    def at_row(rows: PyTree, i: Array) -> PyTree:
        return function(jax.tree.map(lambda leaf: leaf[i], rows))

    def fill_in(i: Array, results: PyTree) -> PyTree:
        return jax.tree.map(lambda whole, part: whole.at[i].set(part), results, at_row(rows, i))

    first = jnp.int32(0)
    if capacity == 1:
        return jax.tree.map(lambda leaf: leaf[None], at_row(rows, first))
    shapes = at_row.eval_shape(rows, first)
    zeros = jax.tree.map(lambda one: jnp.zeros((capacity, *one.shape), one.dtype), shapes)
    return lax.fori_loop(first, jnp.int32(used), fill_in, zeros)


@cache
def batched(kernel: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The jitted, vmapped form of `kernel(row, *shared)` that accelerators run."""
    return jax.jit(lambda rows, *shared: jax.vmap(lambda row: kernel(row, *shared))(rows))


def _map_on_devices(
    kernel: Callable[..., PyTree],
    rows: PyTree,
    shared: tuple[PyTree, ...],
    progress: ProgressCallback,
) -> PyTree:
    """Chunks of the rows, each sharded evenly over the devices and run under `vmap`."""
    devices = current_devices()
    sharding = row_sharding()
    leaves, structure = jax.tree.flatten(rows)
    count = len(leaves[0])
    rows_per_device = min(ceiling_division(count, len(devices)), _ROWS_PER_DEVICE)
    size = len(devices) * padded_size(rows_per_device)

    def one_chunk(start: int) -> PyTree:
        padded = [pad_rows(leaf[start : start + size], size) for leaf in leaves]
        chunk = jax.tree.unflatten(structure, jax.device_put(padded, sharding))
        return jax.tree.map(np.asarray, batched(kernel)(chunk, *shared))

    def report(chunks_done: int, chunks: int) -> None:
        progress(min(chunks_done * size, count), count)

    # One chunk fills the devices, so the chunks go one after another.
    with use_threads(1):
        results = thread_map(one_chunk, range(0, count, size), report)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
