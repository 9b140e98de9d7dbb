"""Every family the slow way: V from its definition in mpmath, and the urn by enumeration."""

from collections import defaultdict
from functools import cache

import mpmath as mp
import numpy as np
from scipy import stats

import cgpy
from cgpy import Spectrum
from tests.priors import urn

STABLE = cgpy.NormalizedStable(0.6)
INVERSE_GAUSSIAN = cgpy.NormalizedInverseGaussian(0.7)
GAMMA = cgpy.NormalizedGeneralizedGamma(0.3, 2.0)
FINITE = cgpy.FiniteDirichlet(-0.7, 3)
GNEDIN = cgpy.Gnedin(0.4)
FAMILIES = [STABLE, INVERSE_GAUSSIAN, GAMMA, FINITE, GNEDIN]

# One small batch for every test of an EPPF, so that each family compiles once.
PARTITIONS = list(urn.partitions(7))
WAYS = np.array(list(map(urn.set_partitions, PARTITIONS)))
SAMPLES = Spectrum.stack([Spectrum.from_counts(blocks) for blocks in PARTITIONS])


@cache
@mp.workdps(urn.DIGITS)
def v(family, n, k):
    if n == 0:
        return 1.0
    sigma = mp.mpf(family.sigma)
    if isinstance(family, cgpy.Gnedin):
        # A mixture over the number of species h, summed by Gauss's theorem for 2F1 at 1.
        gamma = mp.mpf(family.gamma)
        first = gamma * mp.rf(1 - gamma, k - 1) / mp.rf(k, n)
        return float(first * mp.hyp2f1(k - gamma, k, k + n, 1))
    theta = mp.mpf(family.theta)
    if isinstance(family, cgpy.FiniteDirichlet):
        return float(mp.ff(family.species, k) * (-sigma) ** k / mp.rf(theta, n))
    if isinstance(family, cgpy.NormalizedGeneralizedGamma | cgpy.NormalizedInverseGaussian):
        b = theta / sigma
        alternating = mp.fsum(
            mp.binomial(n - 1, i) * (-1) ** i * b ** (i / sigma) * mp.gammainc(k - i / sigma, b)
            for i in range(n)
        )
        return float(mp.exp(b) * sigma ** (k - 1) / mp.gamma(n) * alternating)
    return float(mp.fprod(theta + i * sigma for i in range(1, k)) / mp.rf(theta + 1, n - 1))


def run_urn(family, beta, blocks, steps):
    """The exact law, after `steps` draws, of (old blocks, new blocks, contaminants)."""
    law = {(tuple(blocks), (), 0): 1.0}
    for _ in range(steps):
        after = defaultdict(float)
        for (old, new, contaminants), chance in law.items():
            n, k = sum(both := old + new), len(both)
            unit = chance * beta / v(family, n, k)
            after[old, new, contaminants + 1] += chance * (1 - beta)
            after[old, tuple(sorted((*new, 1))), contaminants] += unit * v(family, n + 1, k + 1)
            for i, size in enumerate(both):
                grown = (*both[:i], size + 1, *both[i + 1 :])
                state = grown[: len(old)], tuple(sorted(grown[len(old) :])), contaminants
                after[state] += unit * (size - family.sigma) * v(family, n + 1, k)
        law = {state: chance for state, chance in after.items() if chance > 0}
    return law


def continuation(family, beta, blocks, steps):
    """The same after observed `blocks`, of whose singletons the first j are structural."""
    law, n, k, m1 = {}, sum(blocks), len(blocks), blocks.count(1)
    for j in range(m1 + 1):
        if weight := stats.binom.pmf(j, m1, 1 - beta) * v(family, n - j, k - j):
            given = run_urn(family, beta, sorted(blocks)[j:], steps)
            law |= {(j, *state): weight * chance for state, chance in given.items()}
    total = sum(law.values())
    return {state: chance / total for state, chance in law.items()}


def sizes_law(family, beta, n):
    """The law of a sample's descending block sizes."""
    law = defaultdict(float)
    for (_, new, contaminants), chance in run_urn(family, beta, (), n).items():
        law[new[::-1] + (1,) * contaminants] += chance
    return law


def follows(outcomes, law):
    """Whether a chi-square test, with the rare outcomes pooled, passes at the level 1e-4."""
    outcomes = list(outcomes)
    common = [state for state, chance in law.items() if chance * len(outcomes) > 8]
    observed = np.array([outcomes.count(state) for state in common])
    expected = len(outcomes) * np.array([law[state] for state in common])
    statistic = np.sum((observed - expected) ** 2 / expected)
    statistic += (observed.sum() - expected.sum()) ** 2 / max(len(outcomes) - expected.sum(), 1)
    return set(outcomes) <= set(law) and stats.chi2.sf(statistic, len(common)) > 1e-4


def close(got, expected, rtol=1e-9):
    np.testing.assert_allclose(got, np.array(expected, dtype=float), rtol=rtol, atol=1e-13)
