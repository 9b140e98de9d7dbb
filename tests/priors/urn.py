"""The contaminated Pitman-Yor prior the slow way: by enumeration, and by full sums in mpmath."""

from collections import Counter, defaultdict
from math import factorial, prod

import mpmath as mp

DIGITS = 60


def partitions(n, largest=None):
    """Every partition of the number n, as a tuple of descending block sizes."""
    if n == 0:
        yield ()
    for first in range(min(n, largest or n), 0, -1):
        yield from ((first, *rest) for rest in partitions(n - first, first))


def set_partitions(blocks):
    """The number of partitions of a set that have these block sizes."""
    sizes = prod(map(factorial, blocks)) * prod(map(factorial, Counter(blocks).values()))
    return factorial(sum(blocks)) // sizes


def run_urn(sigma, theta, beta, blocks, steps):
    """The exact law, after `steps` draws, of (old blocks, new blocks, contaminants)."""
    law = {(tuple(blocks), (), 0): 1.0}
    for _ in range(steps):
        after = defaultdict(float)
        for (old, new, contaminants), chance in law.items():
            n, k = sum(old + new), len(old + new)
            after[old, new, contaminants + 1] += chance * (1 - beta)
            fresh = (theta + sigma * k) / (theta + n) if n else 1
            after[old, tuple(sorted((*new, 1))), contaminants] += chance * beta * fresh
            for i, size in enumerate(both := old + new):
                grown = (*both[:i], size + 1, *both[i + 1 :])
                state = grown[: len(old)], tuple(sorted(grown[len(old) :])), contaminants
                after[state] += chance * beta * (size - sigma) / (theta + n)
        law = after
    return law


def terms(sigma, theta, beta, n, k, m1):
    """C(m1, j) beta^(n - j) (1 - beta)^j V(n - j, k - j) for every j, from plain products."""
    sigma, theta, beta = map(mp.mpf, (sigma, theta, beta))
    n0, k0 = n - m1, k - m1
    v = mp.fprod(theta + i * sigma for i in range(1, k0)) / mp.rf(theta + 1, max(n0 - 1, 0))
    result = []
    for ordinary in range(m1 + 1):
        j = m1 - ordinary
        result.append(mp.binomial(m1, j) * beta ** (n - j) * (1 - beta) ** j * v)
        if n - j:
            v *= (theta + sigma * (k - j)) / (theta + n - j)
    return result[::-1]


def log_eppf(sigma, theta, beta, spectrum):
    n, k = sum(r * count for r, count in spectrum.items()), sum(spectrum.values())
    blocks = sum(count * mp.log(mp.rf(1 - mp.mpf(sigma), r - 1)) for r, count in spectrum.items())
    return blocks + mp.log(mp.fsum(terms(sigma, theta, beta, n, k, spectrum.get(1, 0))))


def new_given(sigma, theta, beta, n, k, m, r=None):
    """E K_m or E N_{m,r} given the discrete part's n and k, summed over every L."""
    sigma, theta, beta = map(mp.mpf, (sigma, theta, beta))
    total, species = m * (1 - beta) if r in (None, 1) else 0, mp.mpf(0)
    for draws in range(m + 1):
        value = species
        if r is not None:
            value = 0 if draws < r else mp.binomial(draws, r) * mp.rf(1 - sigma, r - 1)
            if value:
                new = (theta + sigma * k) / (theta + n) if n else 1
                value *= new * mp.rf(theta + n + sigma, draws - r) / mp.rf(theta + n + 1, draws - 1)
        total += mp.binomial(m, draws) * beta**draws * (1 - beta) ** (m - draws) * value
        species += (theta + sigma * (k + species)) / (theta + n + draws) if n + draws else 1
    return total
