"""`mixture_init` and `mixture_step` under the caller's transformations; the scan's exactness."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.extend.core import jaxprs_in_params
from scipy import stats

import cgpy
from cgpy import functional as F
from cgpy.mixture.sampler.sweep import sweep
from tests.lowering import cpu_only
from tests.mixture import exact

PRIOR = cgpy.Contaminated(cgpy.PitmanYor(0.3, 1.2), 0.8)
KEY = jax.random.key(0)


def chain(key, points=exact.POINTS, prior=PRIOR, slots=8, steps=2200):
    state = F.mixture_init(key, points, prior, exact.BASE, exact.CONTAMINANT, slots, warmup=200)

    def step(state, key):
        state, info = F.mixture_step(key, state)
        return state, (state.labels, info)

    return jax.lax.scan(step, state, jax.random.split(key, steps))[1]


@pytest.mark.slow
@pytest.mark.parametrize("learns", [False, True])
def test_the_scan_matches_enumeration_in_float32(learns):
    prior = cgpy.Contaminated(cgpy.PitmanYor(None, dist.Gamma(2.0, 1.0))) if learns else PRIOR
    values = (stats.uniform(), stats.gamma(2), stats.uniform()) if learns else (0.3, 1.2, 0.8)
    labels, info = jax.jit(jax.vmap(lambda key: chain(key, prior=prior)))(jax.random.split(KEY, 32))
    draws = info._asdict() | info.parameters | {"similarity": exact.together(np.asarray(labels))}
    expected = exact.posterior(*values)
    found = {name: np.asarray(draws[name], float)[:, 200:].mean(axis=1) for name in expected}
    assert info.log_likelihood.dtype == np.float32
    assert not info.overflow.any()
    assert exact.disagreements(found, expected, slack=1e-6) == []


@pytest.mark.slow
def test_traced_points_and_priors_report_their_trouble():
    points = np.stack([exact.POINTS, 30 * exact.POINTS, exact.POINTS])
    points[2, 3, 0] = np.nan

    def run(points, theta):
        prior = cgpy.Contaminated(cgpy.PitmanYor(0.0, theta), 1.0)
        return chain(KEY, points, prior, slots=4, steps=20)[1]

    info = jax.jit(jax.vmap(run))(points, jnp.array([1e-6, 1e6, 1.0]))
    assert info.overflow[:2, -1].tolist() == [False, True]
    assert info.clusters[:2].max(axis=1).tolist() == [1, 3]
    assert np.isnan(info.log_likelihood).mean(axis=1).tolist() == [0, 0, 1]


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from primitives(inner)


def test_the_sweep_has_one_step_for_each_point_whatever_the_data():
    def one_sweep(points):
        state = F.mixture_init(KEY, points, PRIOR, exact.BASE)
        return sweep(state.data, PRIOR, state.allocation, jnp.zeros(6), jnp.bool_(False))

    equations = primitives(jax.make_jaxpr(one_sweep)(exact.POINTS).jaxpr)
    loops = [x for x in equations if x.primitive.name in ("scan", "while", "cond")]
    assert [(x.primitive.name, x.params.get("length")) for x in loops] == [("scan", 6)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "contaminant"),
    [
        (cgpy.PoissonGamma([1, 1], 0.2), None),
        (cgpy.NormalInverseGamma([0, 0], 1, 3, 1), dist.Uniform(-9.0, 9.0)),
        (
            cgpy.LearntNormalInverseWishart([0, 0], 1, 6, 1),
            cgpy.Background(-9, 9, exact.CONTAMINANT),
        ),
    ],
)
def test_every_kernel_starts_as_a_fit_does_and_lowers_for_cuda(base, contaminant):
    points = np.abs(exact.POINTS).round()
    state = jax.jit(F.mixture_init)(
        KEY, points, cgpy.Contaminated(cgpy.PitmanYor()), base, contaminant
    )
    log_base = np.log(state.data.densities.base) + state.data.densities.log_scale
    np.testing.assert_allclose(log_base, base.log_predictive(points), rtol=1e-5)

    def steps(key, state):
        return jax.lax.scan(lambda x, key: F.mixture_step(key, x), state, jax.random.split(key))[1]

    lowered = jax.jit(jax.vmap(lambda key: steps(key, state).clusters))
    assert cpu_only(lowered, jax.random.split(KEY, 3)) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": np.zeros((2, 6, 2))}, "use jax.vmap"),
        ({"points": np.zeros(6)}, "base has dimension 2"),
        ({"base": None}, "base must be"),
        ({"contaminant": cgpy.PoissonGamma([1, 1], 1)}, "both be continuous"),
        ({"slots": 2}, "slots must be"),
        ({"prior": "PY"}, "prior must be"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(cgpy.InputError, match=message):
        F.mixture_init(KEY, **{"points": exact.POINTS, "prior": PRIOR, "base": exact.BASE} | change)


def test_a_prior_that_learns_cannot_be_traced():
    def start(sigma):
        return F.mixture_init(KEY, exact.POINTS, cgpy.PitmanYor(sigma), exact.BASE)

    with pytest.raises(cgpy.InputError, match="close over it"):
        jax.jit(start)(0.1)
