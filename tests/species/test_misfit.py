"""No confident answer from a model that misfits, or from counts that were filtered."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cgpy

pytestmark = pytest.mark.slow

QUESTIONS = {
    "summary": lambda fit: fit.summary(),
    "predict": lambda fit: fit.predict(10),
    "coverage": lambda fit: fit.coverage(),
    "new_species_probability": lambda fit: fit.new_species_probability(),
    "expected_spectrum": lambda fit: fit.expected_spectrum(2),
    "structural_singletons": lambda fit: fit.structural_singletons(),
    "genuine_species": lambda fit: fit.genuine_species(),
    "disclosure_risk": lambda fit: fit.disclosure_risk(10**6),
    "hapax_legomena": lambda fit: fit.hapax_legomena(10**6),
    "sample_needed": lambda fit: fit.sample_needed(5),
    "evidence": lambda fit: cgpy.contamination_evidence(fit.sample),
}


@pytest.fixture(scope="module")
def counts():
    r = np.random.default_rng(0)
    return r.poisson(r.lognormal(1.5, 1, 6000))


@pytest.fixture(scope="module")
def with_900_added(counts):
    sample = cgpy.Spectrum.from_counts(np.r_[counts, np.ones(900, int)])
    return cgpy.fit_species(sample, method="quadrature", seed=0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_answer_of_a_misfit_warns_and_says_what_to_use(with_900_added, question):
    with pytest.warns(cgpy.DataWarning, match="misses the rare frequencies.*fit_rare_species"):
        QUESTIONS[question](with_900_added)


def test_a_model_that_fits_answers_without_a_warning():
    sample = cgpy.Contaminated(cgpy.PitmanYor(0.3, 40), 0.9).simulate(5000, seed=0)
    fit = cgpy.fit_species(sample, method="quadrature", seed=0)
    with warnings.catch_warnings(action="error", category=cgpy.DataWarning):
        assert all(ask(fit) is not None for ask in QUESTIONS.values())


def check_filtered(sample):
    def filtered(ask, *arguments, **options):
        with pytest.warns(cgpy.DataWarning, match="^the singletons seem to have been filtered out"):
            return ask(*arguments, **options)

    paper = filtered(cgpy.fit_species, sample, method="quadrature", seed=0)
    rare = filtered(cgpy.fit_rare_species, sample)
    assert np.isnan(filtered(cgpy.contamination_evidence, sample).probability)
    assert np.isnan(filtered(lambda: rare.contamination_probability))
    for fit in (paper, rare):
        assert np.isnan(filtered(fit.structural_singletons)).all()
        assert np.isnan(filtered(fit.genuine_species)).all()
        table = filtered(fit.summary)
        assert not (table["lower"] == table["upper"]).any()
    for estimator in (cgpy.chao1, cgpy.good_turing_coverage):
        _, lower, upper = filtered(estimator, sample)
        assert lower < upper


def test_filtered_counts_get_no_verdict_and_no_interval_without_width(counts):
    check_filtered(cgpy.Spectrum.from_counts(counts[counts > 1]))


def test_a_denoiser_s_counts_are_known_for_filtered(shared):
    paths = sorted(shared.glob("data/species/dada2_*.csv"))
    assert paths
    for path in paths:
        check_filtered(cgpy.read_counts(path))


def test_the_paper_s_model_warns_on_every_real_set_whose_errors_it_undercounts(shared):
    paths = sorted(shared.glob("data/errors/*.csv"))
    assert paths
    for table in map(pd.read_csv, paths):
        sample = cgpy.Spectrum.from_frequencies(table.frequency, table.genuine + table.spurious)
        with pytest.warns(cgpy.DataWarning, match='errors="recurring"'):
            cgpy.fit_species(sample, method="quadrature").structural_singletons()
