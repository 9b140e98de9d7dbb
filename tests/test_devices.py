"""What can be known of the GPU path without a GPU. Each model's tests compare its paths too."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.lowering import cpu_only

ROOT = Path(__file__).parents[1]


def report_of(module):
    command, environment = [sys.executable, "-m", module], os.environ | {"JAX_PLATFORMS": "cpu"}
    run = subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=900, check=False
    )
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture(scope="module")
def lowered():
    return report_of("tests.lowering")


@pytest.fixture(scope="module")
def sharded():
    return report_of("tests.devices")


def mapped_kernels():
    """The functions that the source gives by name to `map_rows`, or to what calls it."""
    for path in (ROOT / "cgpy").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
        for node in nodes:
            if getattr(getattr(node, "func", None), "id", "") in (
                "map_rows",
                "for_each_sample",
                "map_samples",
            ):
                name = getattr(node.args[0], "id", None) or getattr(node.args[0], "attr", None)
                yield from {name} - {None, *arguments}


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda(lowered):
    assert lowered["faults"] == {}


@pytest.mark.slow
def test_the_tour_reaches_every_kernel(lowered):
    kernels = {*lowered["defined"], *mapped_kernels()}
    assert {
        "nuts_chain",
        "posterior_integrals",
        "run_segment",
    } <= kernels
    assert "replicate" in lowered["reached"], "the built-in study's whole chunk"
    assert kernels - {*lowered["reached"]} == set(), (
        "add a call or an argument to tests/lowering.py"
    )


def test_the_check_sees_what_a_gpu_cannot_run():
    def callback(x):
        return jax.pure_callback(np.sin, x, x)

    def lapack(x):
        return jax.ffi.ffi_call("lapack_spotrf_ffi", jax.ShapeDtypeStruct(x.shape, x.dtype))(x)

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|platform cuda"):
        cpu_only(jax.jit(callback), jnp.eye(2))
    assert cpu_only(jax.jit(lapack), jnp.eye(2)) == ["@lapack_spotrf_ffi"]
    assert cpu_only(jax.jit(jnp.sin), jnp.eye(2)) == []


@pytest.mark.slow
@pytest.mark.parametrize("work", ["simulate", "quadrature", "gibbs", "nuts", "mixture"])
def test_three_devices_under_vmap_give_the_cpus_results(sharded, work):
    np.testing.assert_allclose(*sharded["paths"][work], rtol=1e-6, equal_nan=False)


@pytest.mark.slow
def test_rows_are_shared_among_the_devices(sharded):
    assert sharded["shards"]["result"] == [-i for i in range(10)]
    assert [sharded["shards"]["held"][device][0] for device in "012"] == [0, -4, -8]


@pytest.mark.slow
def test_a_fit_goes_to_the_devices_that_were_chosen(sharded):
    expected = {
        "all": [0, 1, 2],
        "two": [0, 2],
        "default": [1],
        "argument": [2],
        "later draws": [1],
    }
    assert sharded["placements"] == expected


@pytest.mark.slow
def test_a_study_has_a_worker_on_each_device(sharded):
    assert sharded["study"] == {"same": True, "devices": [0, 1, 2]}
