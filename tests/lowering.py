"""Lowers every kernel for CUDA, and prints what it found as JSON. Run it in a fresh process.

`jax.jit` is replaced before cgpy is imported. A concrete call of one of cgpy's jitted functions
then exports it, and returns ones instead of compiling it. A tour of the public names makes those
calls, with arguments chosen by their names from `arguments`.
"""

import inspect
import itertools
import json
import re
import sys
import warnings
from contextlib import suppress
from types import SimpleNamespace

import jax
import numpy as np

import cgpy
from cgpy.runtime.xla.fusion import can_fuse
from cgpy.runtime.xla.guarded_fusion import can_rewrite
from cgpy.runtime.xla.wide_vectors import can_widen_vectors

MOST_CALLS = 30
jit, vmap = jax.jit, jax.vmap
found = SimpleNamespace(defined=set(), reached=set(), faults={})
state = SimpleNamespace(exported=set(), calls=0, tracing=False)


def cpu_only(compiled, *arguments, **named):
    """What a GPU could not run. A host callback does not even export, and so raises."""
    module = jax.export.export(compiled, platforms=["cuda"])(*arguments, **named).mlir_module()
    return sorted(set(re.findall(r"@lapack_\w+|xla_cpu_\w+", module)))


def named_vmap(function, *axes, **options):
    mapped = vmap(function, *axes, **options)
    mapped.__qualname__ = getattr(function, "__qualname__", "")
    return mapped


def recording_jit(function=None, **options):
    if function is None:
        return lambda function: recording_jit(function, **options)
    compiled = jit(function, **options)
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', '')}"
    if not name.startswith("cgpy."):
        return compiled
    if sys._getframe(1).f_code.co_name in ("<module>", "elementwise"):
        found.defined.add(name)

    def call(*arguments, **named):
        found.reached.add(name)
        if state.tracing:
            return compiled(*arguments, **named)
        if (calls := state.calls + 1) > MOST_CALLS:
            raise TimeoutError("a search that is fed ones need not end")
        state.tracing, state.calls = True, calls
        try:
            shapes = compiled.eval_shape(*arguments, **named)
            if (key := (compiled, str(jax.tree.structure(arguments)))) not in state.exported:
                state.exported.add(key)
                if operations := cpu_only(compiled, *arguments, **named):
                    found.faults[name] = operations
        except Exception as error:
            found.faults[name] = f"{type(error).__name__}: {error}"[:300]
            raise
        finally:
            state.tracing = False
        return jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)

    call.eval_shape = compiled.eval_shape
    return call


def note_kernels(module, attribute):
    """Record the kernel that is given to `module.attribute`, which wraps it before `jit`."""
    original = getattr(module, attribute)

    def noting(kernel, *rest):
        found.reached.add(kernel.__name__)
        return original(kernel, *rest)

    setattr(module, attribute, noting)


def attempt(function, arguments, **options):
    """Call a function if its required arguments are known. Ones may well make it fail later on."""
    parameters, state.calls = inspect.signature(function).parameters.values(), 0
    required = {p.name for p in parameters if p.default is p.empty}
    if required <= arguments.keys():
        with suppress(Exception):
            return function(**{name: arguments[name] for name in required} | options)
    return None


def call_methods(thing, arguments, only=None):
    """Call the methods of one of cgpy's objects, then those of the tuples that they return."""
    for name, function in inspect.getmembers(type(thing), inspect.isfunction):
        public = function.__module__.startswith("cgpy.") and not name.startswith(("_", "to_"))
        if public and name in (only or [name]):
            if isinstance(result := attempt(getattr(thing, name), arguments), tuple):
                call_methods(result, arguments)
            if "frequency" in inspect.signature(function).parameters:
                attempt(getattr(thing, name), arguments, frequency=2)


def instance(family):
    names = list(inspect.signature(family).parameters)
    for values in itertools.product([0.3, -0.5, 50], repeat=len(names)):
        with suppress(cgpy.InputError):
            return family(*values)
    raise AssertionError(f"no values suit {family}")


def tour():
    from numpyro.distributions import Normal

    from cgpy.runtime import batching

    note_kernels(batching, "batched")
    note_kernels(batching, "in_turn")
    sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 9], [30, 8, 4, 2])
    cloud = np.random.default_rng(0).normal(size=(20, 2))
    arguments = {"sample": sample, "other": sample, "points": cloud, "grid": cloud}
    arguments |= {"n": 10, "k": 3, "m": 10, "count": 2, "frequency": 2, "new_species": 2}
    arguments |= {"population": 500, "length": 500, "a": 0.5, "b": 0.5, "both": 0.3, "base": 0.5}
    public = [getattr(cgpy, name) for name in cgpy.__all__]
    prior = cgpy.Contaminated(cgpy.PitmanYor([0.3, 0.4], 5), 0.9)

    class Users(cgpy.GibbsFamily):
        """A family that has only its weights, and so takes the general formulas."""

        sigma: float = cgpy.parameter(upper=0)

        def log_v(self, n, k):
            return cgpy.FiniteDirichlet(self.sigma, 50).log_v(n, k)

    attempt(prior.simulate, arguments)
    with batching.use_vmap(), batching.use_threads(1):
        call_methods(prior, arguments)
        attempt(prior.predictive, arguments, structural_singletons=1)
        attempt(cgpy.SpectrumDistribution(prior, sample.n).log_prob, {"value": sample})
        # Unchecked, as the check of a user's weights would be given ones.
        call_methods(Users()._replace(sigma=-0.5), arguments, ["step_weights", "species_limit"])
        for thing in public:
            if inspect.isfunction(thing):
                call_methods(attempt(thing, arguments), arguments)
            elif inspect.isclass(thing) and cgpy.GibbsFamily in thing.__mro__[1:]:
                call_methods(instance(thing), arguments, ["log_v", "step_weights", "species_limit"])
        attempt(cgpy.fit_species, arguments, method="gibbs")
        restricted = cgpy.PitmanYor(sigma=Normal(0, 1))
        attempt(cgpy.fit_species, arguments, prior=restricted, method="quadrature")
        attempt(
            lambda: attempt(cgpy.fit_species, arguments, method="quadrature").draws["sigma"], {}
        )
        attempt(cgpy.functional.species_posterior, arguments, prior=restricted)
        attempt(lambda: cgpy.functional.species_posterior(sample).predict(10), {})
        attempt(cgpy.functional.species_nuts, arguments | {"key": jax.random.key(0)})
        settings = {"n": 50, "sigma": 0.3, "theta": 5, "intervals": False}
        attempt(cgpy.Study("species", "species", settings=settings, replicates=1).run, {})
        mixtures(arguments)


def mixtures(arguments):
    from numpyro.distributions import Normal

    short = {"chains": 1, "warmup": 8, "draws": 8}
    attempt(cgpy.fit_mixture, arguments, split_merge=True, chains=1)
    attempt(cgpy.fit_mixture, arguments, kernel="diagonal", errors=0.1, **short)
    attempt(cgpy.fit_mixture, arguments, preset="fixed", **short)
    attempt(cgpy.fit_mixture, {"points": np.arange(20)}, kernel="poisson", **short)
    own = {"kernel": lambda mean: Normal(mean, 1), "base": {"mean": Normal(0, 3)}}
    line = np.linspace(-2, 2, 20)
    fit = attempt(cgpy.fit_mixture, {"points": line}, **own, **short)
    call_methods(fit, {"points": line, "n": 50}, ["predict_outlier_score", "simulate"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The trials must compile for real, or the kernels would be lowered without the workarounds.
    can_fuse(), can_rewrite(), can_widen_vectors()
    jax.jit, jax.vmap = recording_jit, named_vmap
    tour()
    print(json.dumps(vars(found), default=sorted))
