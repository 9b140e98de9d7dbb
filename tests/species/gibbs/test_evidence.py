import numpy as np
import pytest

from cgpy import Contaminated, InputError, PitmanYor, Spectrum, contamination_evidence
from tests.species.exact import SAMPLE, brute_force


def test_the_bayes_factor_is_that_of_brute_force():
    factor = np.exp(brute_force(SAMPLE)[1] - brute_force(SAMPLE, beta=1)[1])
    evidence = contamination_evidence(SAMPLE, PitmanYor(), prior_probability=0.2)
    assert evidence.log_bayes_factor == pytest.approx(np.log(factor), abs=3e-3)
    assert evidence.probability == pytest.approx(factor / (factor + 4), rel=3e-3)


def test_contaminated_and_clean_samples_are_told_apart():
    batch = Contaminated(PitmanYor(0.2, 25), [0.9, 0.9, 1, 1]).simulate(3000, seed=0)
    assert (contamination_evidence(batch).probability > 0.5).tolist() == [True, True, False, False]


def test_without_singletons_the_factor_is_one_over_n_plus_one():
    evidence = contamination_evidence(Spectrum.from_counts([4, 12, 15]))
    assert evidence.log_bayes_factor == pytest.approx(-np.log(32))


def test_the_prior_probability_is_checked():
    with pytest.raises(InputError, match="prior_probability"):
        contamination_evidence(SAMPLE, prior_probability=1.0)
