"""Tuning the rare-species model's constants changes new fits, and never a saved one."""

from dataclasses import fields, replace

import numpy as np
import pytest

import cgpy
from cgpy.species import checking
from cgpy.species.rare import importance_sampling, model, settings
from tests.saved.write import FOLDER

pytestmark = pytest.mark.slow

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 7, 30], [14, 3, 2, 2, 1, 2])
TUNED = {
    "largest_frequency": 8,
    "misfit": 0.05,
    "drift_mean": 0.2,
    "drift_sd": 0.3,
    "lattice_points": 2048,
    "lattice_multiplier": 1487,
    "drift_axis": 6,
    "outcome_axis": 7,
    "check_thinning": 3,
    "alarm": 0.999,
    "anchored": False,
}


def tune(monkeypatch):
    """Change every recorded constant. Caches and compiled code are keyed by their values."""
    for name, value in TUNED.items():
        monkeypatch.setattr(checking if name == "alarm" else settings, name.upper(), value)


def tune_the_posterior(monkeypatch):
    """Change the constants that only the fitting itself may read."""
    monkeypatch.setattr(model, "CONTAMINATION_PROBABILITY", 0.9)
    monkeypatch.setattr(model, "SHARE_SHAPES", (1.0, 1.0))
    monkeypatch.setattr(model, "UNEVEN", model.EVEN)
    monkeypatch.setattr(importance_sampling, "_LOGISTIC_SCALE", 1.0)
    monkeypatch.setattr(importance_sampling, "_ADAPTATION_THINNING", 2)


def answers(fit):
    check = fit.check()
    return {
        "predict": fit.predict([10, 5000]),
        "predict by frequency": fit.predict(5000, [1, 2, 3]),
        "structural_singletons": fit.structural_singletons(),
        "coverage": fit.coverage([0, 5000]),
        "disclosure_risk": fit.disclosure_risk(5000),
        "contamination_probability": fit.contamination_probability,
        "summary": fit.summary().to_numpy(),
        "check": [check.frequency, check.observed, check.expected, check.p_value, check.verdict],
        "display": [repr(fit), repr(check)],
    }


@pytest.mark.parametrize("file", ["new", "released"])
def test_a_saved_fit_keeps_its_answers_when_the_constants_change(file, tmp_path, monkeypatch):
    path = FOLDER / "rare_species.cgpy"
    if file == "new":
        path = tmp_path / "fit.cgpy"
        cgpy.fit_rare_species(cgpy.Spectrum.stack([SAMPLE, SAMPLE])).save(path)
    before = answers(cgpy.load(path))
    tune(monkeypatch)
    tune_the_posterior(monkeypatch)
    importance_sampling.lattice_axis.cache_clear()
    np.testing.assert_equal(answers(cgpy.load(path)), before)


def test_a_new_fit_takes_the_changed_constants_and_keeps_them(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        tune(patch)
        with pytest.warns(cgpy.DataWarning, match="rare-species model's shape"):
            fit = cgpy.fit_rare_species(SAMPLE)
        tuned_answers = answers(fit)
        fit.save(tmp_path / "tuned.cgpy")
    assert fit.settings == TUNED
    assert fit.weights.shape == (2 * TUNED["lattice_points"],)
    assert len(fit.check().frequency) == TUNED["largest_frequency"]
    assert fit.predict(5000).mean < cgpy.extrapolate(SAMPLE, 5000).mean
    np.testing.assert_equal(answers(cgpy.load(tmp_path / "tuned.cgpy")), tuned_answers)


# The lattice's size is also that of the stored points, so it cannot change by itself.
@pytest.mark.parametrize("name", sorted(set(TUNED) - {"lattice_points"}))
def test_each_recorded_constant_reaches_an_answer(name):
    fit = cgpy.load(FOLDER / "rare_species.cgpy")
    value = not fit.settings.get(name) if name == "anchored" else TUNED[name]
    changed = replace(fit, settings={**fit.settings, name: value})
    assert repr(answers(changed)) != repr(answers(fit))


def test_every_setting_has_a_released_value_and_is_tuned_here():
    names = {field.name for field in fields(settings.Settings)}
    assert names == set(settings.RELEASED) == set(TUNED)


def test_a_record_of_another_release_may_have_fewer_names_or_more():
    read = settings.Settings.from_record({"misfit": 0.05, "from_a_later_release": 1})
    assert read.to_record() == {**settings.RELEASED, "misfit": 0.05}
