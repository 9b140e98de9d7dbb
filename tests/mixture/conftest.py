import jax
import pytest

from cgpy.mixture import block, chains


@pytest.fixture
def recompiled(monkeypatch):
    monkeypatch.setattr(chains, "_run_one", jax.jit(lambda *inputs: block.run_block(*inputs)))
