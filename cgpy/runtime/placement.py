"""Which devices a job runs on.

The first of these that applies decides:

1. The call's own `device` argument.
2. The caller's `jax.default_device`.
3. The CPU, if the job has too few samples or chains to gain from an accelerator.
4. All the devices of JAX's default backend, which share the job evenly.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cgpy.errors import InputError

Placement: TypeAlias = jax.Device | Sequence[jax.Device] | str | None
"""What a user passes as `device`: one device, several, or a platform such as "cpu" or "gpu"."""

FEWEST_FOR_AN_ACCELERATOR = 64
"""An accelerator gains only by running many samples or chains side by side."""

_devices: ContextVar[tuple[jax.Device, ...] | None] = ContextVar("devices", default=None)


def chosen_devices() -> tuple[jax.Device, ...] | None:
    """The devices that a `device` argument or `jax.default_device` names, if either does."""
    return _devices.get() or _as_devices(jax.default_device.value)


def current_devices() -> tuple[jax.Device, ...]:
    """The devices that work is sent to now."""
    return chosen_devices() or tuple(jax.local_devices())


@contextmanager
def use_device(device: Placement) -> Iterator[None]:
    """A context in which all work goes to that device, or those. None changes nothing."""
    devices = _as_devices(device)
    if devices is None:
        yield
        return
    token = _devices.set(devices)
    try:
        with jax.default_device(devices[0]):
            yield
    finally:
        _devices.reset(token)


@contextmanager
def place_job(device: Placement, parallel: int) -> Iterator[None]:
    """A context for a job of `parallel` samples or chains, by the rules at the top of this file."""
    if device is None and chosen_devices() is None and _is_too_small(parallel):
        # JAX may have been told to use an accelerator alone.
        with suppress(RuntimeError):
            device = jax.local_devices(backend="cpu")[0]
    with use_device(device):
        yield


def row_sharding() -> NamedSharding:
    """Divides the first axis of an array evenly among the current devices."""
    return NamedSharding(Mesh(np.array(current_devices()), ("rows",)), PartitionSpec("rows"))


def _is_too_small(parallel: int) -> bool:
    return jax.default_backend() != "cpu" and parallel < FEWEST_FOR_AN_ACCELERATOR


def _as_devices(device: object) -> tuple[jax.Device, ...] | None:
    if device is None:
        return None
    if isinstance(device, str):
        try:
            return tuple(jax.local_devices(backend=device))
        except RuntimeError:
            raise InputError(
                f"JAX has no {device!r} device; its default is {jax.default_backend()!r}"
            ) from None
    devices = tuple(device) if isinstance(device, Sequence) else (device,)
    if not devices or not all(isinstance(one, jax.Device) for one in devices):
        raise InputError(
            f'device must be "cpu", "gpu", or one or more of jax.devices(); got {device!r}'
        )
    if len(set(devices)) < len(devices) or len({one.platform for one in devices}) > 1:
        raise InputError(f"several devices must be different ones of one platform; got {device!r}")
    return devices
