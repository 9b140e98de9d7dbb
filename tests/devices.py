"""The accelerators' path on three virtual devices. Run it in a fresh process; it prints JSON."""

import json
import warnings
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import cgpy
from cgpy.runtime import batching
from cgpy.runtime.batching import map_rows, use_threads, use_vmap
from tests.studies import toy

DEVICES = 3


def both_paths(compute):
    with use_threads(1):
        on_cpu = compute()
        with use_vmap():
            return [np.asarray(on_cpu).tolist(), np.asarray(compute()).tolist()]


def shards():
    """The rows that each device holds when a kernel is given ten."""
    original, held = batching.batched, {}

    def spying(kernel):
        def call(rows):
            result = original(kernel)(rows)
            held.update({part.device.id: part.data.tolist() for part in result.addressable_shards})
            return result

        return call

    with use_vmap(), patch.object(batching, "batched", spying):
        return {"result": map_rows(jnp.negative, np.arange(10)).tolist(), "held": held}


def placements(batch):
    """The devices on which the quadrature's kernel leaves its values, under each way to choose."""
    used = set()

    def spy_on(name):
        original = getattr(batching, name)

        def spying(*options):
            def call(*arguments):
                results = original(*options)(*arguments)
                values = jax.tree.leaves(results)[0]
                used.update(part.device.id for part in values.addressable_shards)
                assert values.addressable_shards[0].data.size * len(values.devices()) == values.size
                return results

            return call

        return patch.object(batching, name, spying)

    def used_by(fit):
        used.clear()
        fit()
        return sorted(used)

    def quadrature(**options):
        return cgpy.fit_species(batch, cgpy.Dirichlet(), method="quadrature", **options)

    first, second, third = jax.devices()
    with spy_on("batched"), spy_on("in_turn"):
        with use_vmap():
            found = {"all": used_by(quadrature)}
            found["two"] = used_by(lambda: quadrature(device=[first, third]))
        with jax.default_device(second):
            found["default"] = used_by(quadrature)
            found["argument"] = used_by(lambda: quadrature(device=third))
            fit = quadrature()
        found["later draws"] = used_by(lambda: fit.draws["theta"])
    return found


def study():
    """A study's table, and the devices that its workers' arrays were on."""
    used = set()

    def analyse(x, seed, scale):
        used.update(device.id for device in jnp.asarray(x).devices())
        toy.wait_for(lambda: len(used) == DEVICES)
        return toy.analyse(map_rows(jnp.positive, x), seed, scale)

    with use_vmap():
        table = toy.study(analysis=analyse).run(chunk_size=2).table
    return {"same": table.equals(toy.study().run(workers=1).table), "devices": sorted(used)}


def mixture():
    points = np.random.default_rng(0).normal(size=(20, 2))
    prior = cgpy.Contaminated(cgpy.Dirichlet(1), 0.9)
    return cgpy.fit_mixture(points, prior, preset="cpy1", warmup=0, draws=5, seed=0).labels


def fitted(batch, method):
    # The smallest model, as each path is a compilation of its own.
    fit = cgpy.fit_species(batch, cgpy.Dirichlet(), method=method, warmup=0, draws=5, seed=0)
    return [fit.mean(name) for name in fit.draws]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jax.config.update("jax_num_cpu_devices", DEVICES)
    prior = cgpy.Contaminated(cgpy.PitmanYor(0.4, 20), 0.9)
    batch = prior.simulate(500, seed=0, replicates=4)
    paths = {"simulate": both_paths(lambda: prior.simulate(500, seed=0, replicates=4).species)}
    paths["mixture"] = both_paths(mixture)
    for method in ("quadrature", "gibbs", "nuts"):
        paths[method] = both_paths(lambda method=method: fitted(batch, method))
    print(
        json.dumps(
            {"paths": paths, "shards": shards(), "study": study(), "placements": placements(batch)}
        )
    )
