"""Which members of a batch an index selects. Samples and fits are all indexed by this one rule."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Int

Index = int | np.integer | str | slice | Sequence[int] | Sequence[str] | np.ndarray | Array
"""A position or a name, for one member; a slice, a mask, positions or names, for several."""

Positions = Int[np.ndarray, "*selected"]
"""Positions from 0: without an axis for one member, and with one axis for a batch."""


def positions(index: Index, count: int, names: Sequence[str] | None) -> Positions:
    """The positions that `index` selects in a batch of `count` members with those names."""
    if isinstance(index, tuple):
        raise IndexError("a batch has one axis: pass several positions or names as a list")
    everyone = np.arange(count)
    if isinstance(index, slice):
        return everyone[index]
    wanted = np.asarray(index)
    if wanted.ndim > 1:
        raise IndexError("a batch has one axis, so an index can have at most one")
    if not wanted.size:
        return everyone[:0]
    if wanted.dtype.kind == "b":
        if wanted.shape != (count,):
            raise IndexError(f"a mask needs a True or False for each of the {count} in the batch")
        return everyone[wanted]
    members = np.asarray(index, object)
    found = [_position(member, count, names or ()) for member in members.flat]
    return np.reshape(found, members.shape)


def selected_names(names: Sequence[str] | None, chosen: Positions) -> tuple[str, ...] | None:
    """The names of a selected batch. One member alone has no name."""
    if names is None or not chosen.ndim:
        return None
    return tuple(names[position] for position in chosen)


def _position(member: object, count: int, names: Sequence[str]) -> int:
    if isinstance(member, str):
        matches = names.count(member)
        if matches != 1:
            raise KeyError(f"{matches or 'no'} members of the batch are named {str(member)!r}")
        return names.index(member)
    if isinstance(member, bool) or not isinstance(member, int | np.integer):
        raise TypeError(
            f"a batch is indexed by a position, a name, a slice, a mask or a list; got {member!r}"
        )
    if not -count <= member < count:
        raise IndexError(f"there is no position {member} in a batch of {count}")
    return int(member) % count
