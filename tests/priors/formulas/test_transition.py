"""The expectations that follow from sigma and log V alone, against closed forms and recursion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gammaln, poch, psi

import cgpy
from cgpy import Contaminated, PitmanYor
from cgpy.numerics.special import log_rising
from cgpy.runtime.precision import elementwise
from tests.priors import gibbs
from tests.priors.gibbs import GAMMA, GNEDIN, close

pytestmark = pytest.mark.slow

SPREAD = np.linspace(-8, 8, 32)


class Bare(cgpy.GibbsFamily):
    """Pitman-Yor without its closed forms."""

    sigma: float = cgpy.parameter(0, 1, includes="lower")
    theta: float = cgpy.parameter(-1)

    def log_v(self, n, k):
        opened = log_rising(self.theta + self.sigma, k - 1, self.sigma)
        return opened - log_rising(self.theta + 1, n - 1)


def draws(m, xp=np):
    """Counts as a binomial sum asks for them: 32 across 16 standard deviations."""
    return xp.maximum(xp.round(m + SPREAD * xp.sqrt(m / 4)), 0)


@elementwise
def primitives(family, n, k, m):
    """The mean and variance of the new species, and the chance of missing a singleton."""
    missed = jnp.exp(family._log_avoid(n, k, 1 - family.sigma, draws(m, jnp)))
    return jnp.stack([*family._new_species(n, k, draws(m, jnp)), missed])


@pytest.mark.parametrize(
    ("m", "tolerance"), [(3, 1e-7), (30, 1e-4), (1e3, 1e-7), (1e6, 1e-7), (1e9, 1e-4), (1e15, 2e-4)]
)
def test_pitman_yor_without_its_closed_forms(m, tolerance):
    for sigma, theta in [(0.02, 0.1), (0.1, 100), (0.5, -0.3), (0.95, 5)]:
        for n, k in [(1, 1), (5, 5), (1e4, 3000), (1e6, 1000)]:
            got, expected = (primitives(kind(sigma, theta), n, k, m) for kind in (Bare, PitmanYor))
            close(got, expected, tolerance)


def by_recursion(family, n, k, steps):
    """The same by the urn's own steps, from a table of its weights."""
    i, opened = np.tril_indices(int(steps.max()))
    new, old = np.zeros((2, i[-1] + 1, i[-1] + 2))
    new[i, opened], old[i, opened] = family.step_weights(n + i, k + opened)
    count, law = np.arange(new.shape[1]), np.eye(new.shape[1])[[0, 0]]
    rows = [(0, 0, 1)]
    for i in range(len(new)):
        stay = n + i - family.sigma * (k + count) - np.array([[0], [1 - family.sigma]])
        law = law * stay * old[i] + np.roll(law * new[i], 1, axis=1)
        mean = law[0] @ count
        rows.append((mean, law[0] @ (count - mean) ** 2, law[1].sum()))
    return np.array(rows)[steps.astype(int)].T


@pytest.mark.parametrize(("n", "k"), [(1, 1), (6, 6), (500, 40)])
@pytest.mark.parametrize("m", [2, 200])
def test_the_generalized_gamma_matches_its_own_urn(n, k, m):
    close(primitives(GAMMA, n, k, m), by_recursion(GAMMA, n, k, draws(m)), 1e-7)


gnedin_species = jax.jit(jax.value_and_grad(lambda prior, n: prior.expected_species(n)))


@pytest.mark.parametrize(("n", "tolerance"), [(1e3, 1e-7), (1e6, 1e-7), (1e9, 1e-4)])
def test_gnedins_heavy_tail_and_its_gradient(n, tolerance):
    # From its law, E K_n = n! / (1 + gamma)_{n-1}: the mean comes from samples of singletons.
    expected = np.exp(gammaln(1.4)) * poch(n + 0.4, 0.6)
    with jax.enable_x64(True):
        value, slopes = gnedin_species(Contaminated(GNEDIN, 1), n)
    close([value, slopes.family.gamma], [expected, expected * (psi(1.4) - psi(n + 0.4))], tolerance)


def test_a_contaminated_expectation_and_its_gradient_match_the_urn():
    def expected(gamma, beta):
        law = gibbs.sizes_law(cgpy.Gnedin(gamma), beta, 7)
        return sum(chance * len(blocks) for blocks, chance in law.items())

    point = np.array([0.4, 0.8])
    with jax.enable_x64(True):
        value, slopes = gnedin_species(Contaminated(GNEDIN, 0.8), 7.0)
    close(value, expected(*point))
    differences = [expected(*point + d) - expected(*point - d) for d in 1e-5 * np.eye(2)]
    close(jax.tree.leaves(slopes), np.array(differences) / 2e-5, 1e-6)
