import jax
import pytest

from cgpy.mixture.sampler import chains
from cgpy.mixture.sampler import iterations as block


@pytest.fixture
def recompiled(monkeypatch):
    monkeypatch.setattr(chains, "_run_one", jax.jit(lambda *inputs: block.run_block(*inputs)))
