import sys

import numpy as np
import pytest

from cgpy import Spectrum, fit_species
from cgpy.inference.nuts import StepTuning
from tests.results.made_up import COUNTS, species_fit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def arviz():
    return pytest.importorskip("arviz", reason="needs the arviz extra")


def test_arviz_summarises_the_same_draws(arviz):
    fit = species_fit()
    data = fit.to_arviz()
    assert type(data).__name__ == ("InferenceData" if arviz.__version__ < "1" else "DataTree")
    means = arviz.summary(data, kind="stats", round_to=8)["mean"].astype(float)
    assert means.to_dict() == pytest.approx(fit.summary()["mean"].to_dict())
    np.testing.assert_array_equal(data.observed_data["species"], fit.sample.species)


def test_a_batch_is_a_dimension_with_the_samples_names(arviz):
    fit = species_fit(names=["north", "south", "east"])
    data = fit.to_arviz()
    sigma = data.posterior["sigma"]
    assert sigma.dims == ("chain", "draw", "dataset")
    np.testing.assert_array_equal(sigma.sel(dataset="south"), fit.draws["sigma"][1])
    assert not np.shares_memory(sigma.values, fit.draws["sigma"])
    assert arviz.extract(data)["sigma"].sizes == {"dataset": 3, "sample": 200}


def test_without_arviz_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"install.* arviz$"):
        species_fit().to_arviz()


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_arviz_sees_the_divergences_that_the_status_counts(arviz, monkeypatch):
    batch = Spectrum.from_counts([COUNTS, COUNTS], names=["a", "b"])
    stats = fit_species(batch, seed=0).to_arviz().sample_stats
    assert stats["diverging"].dims == ("chain", "draw", "dataset")
    assert not stats["diverging"].any()
    assert np.isfinite(stats["energy"]).all()

    reckless = StepTuning(acceptance=0.01, longest_step=20.0)
    monkeypatch.setattr("cgpy.species.gibbs.methods.chains.STEP_TUNINGS", [reckless])
    fit = fit_species(batch, seed=0)["b"]
    diverging = fit.to_arviz().sample_stats["diverging"]
    assert diverging.dtype == bool
    assert fit.status.startswith(f"{int(diverging.sum())} transitions diverged")
