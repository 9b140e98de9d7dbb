"""Real fits come back as they were, and so do the files that earlier releases wrote."""

import io
import json
import shutil
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy import loading
from cgpy.mixture.components.measure import Conjugate
from cgpy.results.storage.encoding import Saveable
from tests.saved import write

FILES = sorted(write.FOLDER.glob("*.cgpy"))


def contents(path):
    """Every value in a file by its place, read without cgpy."""

    def values(node, place):
        if isinstance(node, dict) and node.get("kind") in ("array", "scalar"):
            yield place, np.load(io.BytesIO(archive.read(f"{node['number']}.npy")))
        elif isinstance(node, dict | list):
            for key, item in node.items() if isinstance(node, dict) else enumerate(node):
                yield from values(item, (*place, key))
        else:
            yield place, node

    with zipfile.ZipFile(path) as archive:
        return dict(values(json.loads(archive.read("result.json"))["result"], ()))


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


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_nothing_in_a_file_is_lost_on_loading(path, tmp_path):
    """A field that was renamed or removed would otherwise give way to a default, unnoticed."""
    cgpy.load(path, kernel=write.own_kernel).save(tmp_path / "again")
    old, new = contents(path), contents(tmp_path / "again")
    assert [place for place in old if place not in new] == []
    for place, value in old.items():
        np.testing.assert_array_equal(new[place], value, err_msg=str(place))


def test_every_family_and_a_users_own_parts_come_back():
    loaded = cgpy.load(write.FOLDER / "parts.cgpy", kernel=write.own_kernel)
    assert loaded == write.parts()


def test_the_measures_that_learn_come_back():
    loaded = cgpy.load(write.FOLDER / "learnt_measures.cgpy")
    assert repr(loaded) == repr(write.learnt_measures())


def test_every_class_that_can_be_stored_is_known_and_in_a_file():
    exported = [getattr(p, name) for p in (cgpy, cgpy.species, cgpy.mixture) for name in p.__all__]
    bases = Saveable, cgpy.priors.Prior, Conjugate, cgpy.Background, cgpy.Spectrum
    classes = {x for x in exported if isinstance(x, type) and issubclass(x, bases)}
    assert classes - {cgpy.GibbsFamily} == set(loading._STORED.values())
    named = {v for path in FILES for place, v in contents(path).items() if place[-1] == "class"}
    assert set(loading._STORED) <= named


@pytest.mark.filterwarnings("ignore:2 of 6 replicates failed")
@pytest.mark.parametrize("study", write.STUDIES)
def test_a_saved_study_gives_its_table_without_computing(study, tmp_path):
    saved = write.FOLDER / study.__name__
    folder = shutil.copytree(saved, tmp_path / "study")
    table = study().run(folder, workers=0, progress=False).table
    found = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    pd.testing.assert_frame_equal(found, pd.read_csv(saved.with_suffix(".csv")), check_exact=True)
    assert len([*folder.rglob("*")]) == len([*saved.rglob("*")])


def test_a_first_release_study_that_hashed_cgpys_own_code_resumes_with_a_note(tmp_path):
    saved = write.FOLDER / "function_setting_study"
    folder = shutil.copytree(saved, tmp_path / "study")
    with pytest.warns(cgpy.DataWarning, match="cannot be compared .* the setting estimator"):
        table = write.function_setting_study().run(folder, workers=0, progress=False).table
    found = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    pd.testing.assert_frame_equal(found, pd.read_csv(saved.with_suffix(".csv")), check_exact=True)
    assert len([*folder.rglob("*")]) == len([*saved.rglob("*")])
    with pytest.raises(cgpy.InputError, match="the setting estimator was"):
        write.function_setting_study(cgpy.good_turing_coverage).run(folder)


def test_a_later_release_reads_a_built_in_study_and_warns_before_adding(tmp_path):
    folder = shutil.copytree(write.FOLDER / "builtin_study", tmp_path / "study")
    with warnings.catch_warnings(action="error"):
        assert len(write.builtin_study().run(folder, workers=0, progress=False).table) == 4
        with pytest.raises(cgpy.DataWarning, match=r"cgpy 0\.1\.0 began this study"):
            write.builtin_study(replicates=3).run(folder, workers=0, progress=False)


def test_a_reader_says_how_to_open_a_saved_result():
    with pytest.raises(cgpy.InputError, match="cgpy show"):
        cgpy.read_counts(write.FOLDER / "species.cgpy")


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
