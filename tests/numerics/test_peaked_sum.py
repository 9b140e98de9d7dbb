"""Each shape is t(j) = (b)_j / j! * (c)_{last-j} / (last-j)! * x^j, summed in full by NumPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from cgpy.numerics.peaked_sum import draw_index, normalize, peaked_rule
from cgpy.numerics.special import log_rising

ONE_PEAK = [
    *[(last, 3, 9, 0.0) for last in (0, 1, 31, 32, 33, 62, 63, 64, 65, 500)],
    (200_000, 1, 9, -0.001),
    (200_000, 5000, 3000, 0.0),
    (200_000, 1, 30, -3.0),
    (200_000, 30, 9, 0.002),
]
AWKWARD = [(200_000, 0.3, 1.5, -0.001), (200_000, 2.5, 0.01, 0.0001), (5000, 0.2, 0.2, 0.0)]


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64(True):
        yield


def log_term(j, last, b, c, log_x):
    return log_rising(j + 1, b - 1) + log_rising(last - j + 1, c - 1) + j * log_x


def rule_for(whole_range, last, b, c, log_x):
    def ratio(j):
        return (b + j) / (j + 1) * (last - j) / (c + last - j - 1) * jnp.exp(log_x)

    return peaked_rule(ratio, last, whole_range)


@partial(jax.jit, static_argnums=0)
def total_and_mean(whole_range, *shape):
    rule = rule_for(whole_range, *shape)
    total, weights = normalize(rule, log_term(rule.nodes, *shape))
    return total, weights @ rule.nodes


@partial(jax.jit, static_argnums=0)
def draws(whole_range, *shape):
    rule = rule_for(whole_range, *shape)
    keys = jax.random.split(jax.random.key(0), 40_000)
    return jax.lax.map(lambda key: draw_index(key, rule, lambda j: log_term(j, *shape)), keys)


def in_full(*shape):
    terms = np.asarray(log_term(np.arange(shape[0] + 1.0), *shape))
    return special.logsumexp(terms), special.softmax(terms)


@pytest.mark.parametrize(
    ("whole_range", "shape"),
    [(False, s) for s in ONE_PEAK] + [(True, s) for s in ONE_PEAK + AWKWARD],
)
def test_the_rule_gives_the_full_sum(whole_range, shape):
    total, pmf = in_full(*shape)
    got, mean = total_and_mean(whole_range, *map(float, shape))
    assert got == pytest.approx(total, abs=1e-10)
    assert mean == pytest.approx(pmf @ np.arange(len(pmf)), rel=1e-10)


@pytest.mark.parametrize(
    ("whole_range", "shape"),
    [(False, ONE_PEAK[2]), (False, ONE_PEAK[-4]), (False, ONE_PEAK[-3]), (True, AWKWARD[2])],
)
def test_draws_follow_the_terms(whole_range, shape):
    below = np.cumsum(in_full(*shape)[1])
    edges = np.unique(np.searchsorted(below, np.linspace(0.001, 0.999, 150)))
    drawn = np.asarray(draws(whole_range, *map(float, shape)))
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
    expected = np.diff(below[edges], prepend=0, append=1) * len(drawn)
    assert stats.chisquare(observed[expected > 1e-6], expected[expected > 1e-6]).pvalue > 1e-4
