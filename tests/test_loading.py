"""Real fits come back as they were, and so do the files that earlier releases wrote."""

import json
import warnings

import numpy as np
import pytest

import cgpy
from tests.saved import write


@pytest.mark.parametrize("name", [kind.__name__ for kind in write.KINDS])
def test_a_file_of_the_first_format_gives_its_answers(name):
    with warnings.catch_warnings(action="error", category=cgpy.DataWarning):
        fit = cgpy.load(write.FOLDER / f"{name}.cgpy")
    found = write.answers(fit)
    for question, answer in json.loads((write.FOLDER / f"{name}.json").read_text()).items():
        if np.asarray(answer).dtype.kind == "f":
            np.testing.assert_allclose(found[question], answer, 1e-7, 1e-12, err_msg=question)
        else:
            assert found[question] == answer, question
    assert type(fit).__name__ in str(fit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
@pytest.mark.parametrize("kind", [write.species_batch, write.mixture])
def test_a_fresh_fit_answers_exactly_as_before_it_was_saved(kind, tmp_path):
    fit = kind()
    fit.save(tmp_path / "fit.cgpy")
    loaded = cgpy.load(tmp_path / "fit.cgpy")
    np.testing.assert_equal(write.answers(loaded), write.answers(fit))
    np.testing.assert_equal(loaded.draws, dict(fit.draws))
    assert loaded.summary().equals(fit.summary())
    assert repr(loaded) == repr(fit)


@pytest.mark.parametrize(
    "options", [{"max_gb": 0}, {"max_gb": np.nan}, {"max_gb": "8"}, {"kernel": "full"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(cgpy.InputError, match=next(iter(options))):
        cgpy.load(write.FOLDER / "mixture.cgpy", **options)
