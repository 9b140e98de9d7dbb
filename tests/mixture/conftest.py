import jax
import pytest

from cgpy.mixture.run import running, segments


@pytest.fixture
def recompiled(monkeypatch):
    """Trace the sampler anew, so that it sees what the test has patched."""
    fresh = jax.jit(lambda *inputs: segments.run_segment(*inputs))
    monkeypatch.setattr(running, "_segment_of_one_chain", fresh)
