"""The rules of placement. `tests/devices.py` follows real fits onto several virtual devices."""

import jax
import pytest

import cgpy
from cgpy.runtime import placement

SAMPLE = cgpy.Spectrum.from_counts([9, 4, 2, 1, 1])


@pytest.mark.parametrize(("parallel", "on_the_cpu"), [(63, True), (64, False)])
def test_only_a_small_job_is_kept_from_an_accelerator(monkeypatch, parallel, on_the_cpu):
    cpu = jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with placement.place_job(None, parallel):
        assert placement.chosen_devices() == ((cpu,) if on_the_cpu else None)
    assert placement.chosen_devices() is None


@pytest.mark.parametrize(
    ("device", "message"),
    [("tpu", "JAX has no 'tpu' device"), (0, "device must be"), ([], "device must be")],
)
@pytest.mark.parametrize("fit", [cgpy.fit_species, cgpy.fit_rare_species])
def test_a_bad_device_is_named(fit, device, message):
    with pytest.raises(cgpy.InputError, match=message):
        fit(SAMPLE, device=device)
