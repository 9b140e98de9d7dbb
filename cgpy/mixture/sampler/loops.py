"""The two shapes of the sampler's loops, which give the same chain.

A CPU runs one chain at a time, and is fastest when a loop skips what it need not do: the padding,
the empty slots, a branch that is not taken. An accelerator runs many chains in step under `vmap`,
where each would wait for the longest loop of any other. There every loop has a fixed length, and a
mask takes the place of skipping.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike

from cgpy.mixture.components.kernel import Count
from cgpy.runtime.xla import in_place

State = TypeVar("State")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Loops:
    """Whether loops have a `fixed` length, or skip. It is part of a pytree's structure."""

    fixed: bool

    def repeat(
        self, needed: ArrayLike, most: int, body: Callable[[Count, State], State], state: State
    ) -> State:
        """`body(i, state)` for i below `needed`, or below `most`: there it must change nothing."""
        steps = most if self.fixed else jnp.asarray(needed, jnp.int32)
        return lax.fori_loop(0, steps, lambda i, x: body(jnp.asarray(i, jnp.int32), x), state)

    def when(self, condition: ArrayLike, change: Callable[[State], State], state: State) -> State:
        """`change(state)` if the condition holds, and otherwise `state`."""
        if self.fixed:
            return select(condition, change(state), state)
        return in_place.when(condition, change, state)


def select(condition: ArrayLike, if_true: State, if_false: State) -> State:
    """`jnp.where` of two pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), if_true, if_false)
