import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from cgpy import Contaminated, InputError, PitmanYor, Spectrum, SpectrumDistribution
from tests.priors.urn import partitions

PRIOR = Contaminated(PitmanYor(0.4, 3), 0.8)
LAW = SpectrumDistribution(PRIOR, 6)
SPECTRA = Spectrum.stack(map(Spectrum.from_counts, partitions(6)))


def test_probabilities_sum_to_one_and_samples_follow_them():
    values = LAW.encode(SPECTRA)
    chances = np.exp(LAW.log_prob(values))
    assert chances.sum() == pytest.approx(1, rel=1e-12)
    drawn = np.asarray(LAW.sample(jax.random.key(0), (4000,)))
    observed = (drawn[:, None] == values[None]).all((2, 3)).sum(0)
    assert stats.chisquare(observed, 4000 * chances).pvalue > 1e-4


def test_in_a_plate_of_a_users_model():
    def model(batch):
        sigma = numpyro.sample("sigma", dist.Uniform())
        with numpyro.plate("sites", len(batch)):
            law = SpectrumDistribution(Contaminated(PitmanYor(sigma, 3), 0.8), 6)
            numpyro.sample("spectrum", law, obs=law.encode(batch))

    joint = jax.jit(lambda sigma: log_density(model, (SPECTRA,), {}, {"sigma": sigma})[0])
    assert joint(0.4) == pytest.approx(LAW.log_prob(SPECTRA).sum(), rel=1e-5)


def test_a_sample_of_another_size():
    assert SpectrumDistribution(PRIOR, 7).log_prob(LAW.encode(SPECTRA))[0] == -np.inf
    with pytest.raises(InputError, match=r"pass sample\.n"):
        SpectrumDistribution(PRIOR, 7).encode(SPECTRA)
